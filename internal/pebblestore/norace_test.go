//go:build !race

package pebblestore

const stride = 1
