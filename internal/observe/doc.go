// Package observe records what a runtime does: in OpenTelemetry's spans and
// metrics if the user gave providers, and in a small history of waits and
// deadlocks. A [Snapshot] of that is what package dashboard shows.
package observe
