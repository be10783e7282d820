//go:build race

package pebblestore

// stride thins the sweeps, which the race detector slows twentyfold.
const stride = 7
