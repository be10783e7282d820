//go:build unix && !linux

package pgserver

import "syscall"

// dieWithParent needs a signal that only Linux sends.
func dieWithParent(*syscall.SysProcAttr) {}
