// Package racy lets tests do less under the race detector, which slows them tenfold or more.
package racy

// Pick returns plain, or else under the race detector underRace.
func Pick(plain, underRace int) int {
	if enabled {
		return underRace
	}
	return plain
}
