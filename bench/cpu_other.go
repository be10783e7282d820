//go:build !unix

package main

import "time"

// processTime is unknown here, so settle waits only once.
func processTime() time.Duration { return 0 }
