//go:build race

package crashtest

// stride thins the seeds and sweeps, which the race detector slows tenfold.
const stride = 10
