//go:build !race

package crashtest

const stride = 1
