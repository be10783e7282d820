// Package pgserver runs a throwaway PostgreSQL on loopback, from the binaries
// installed on this machine, for tests, examples and benchmarks.
package pgserver
