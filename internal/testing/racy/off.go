//go:build !race

package racy

const enabled = false
