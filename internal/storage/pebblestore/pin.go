//go:build pin

package pebblestore

// This file keeps a requirement in go.mod, and is never built.
//
// Pebble brings in a genproto from before that module was split, and gRPC needs
// one of its parts. With both, a program's `go mod tidy` finds an ambiguous
// import. Requiring a later genproto here fixes that for every program.
import _ "google.golang.org/genproto/protobuf/field_mask"
