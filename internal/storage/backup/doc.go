// Package backup is the file that carries a journal's contents, from any journal
// to any other. docs/operating.md describes its format.
//
// It copies records and never looks inside them, so it needs no type.
package backup
