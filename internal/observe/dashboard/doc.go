// Package dashboard serves a runtime's snapshot, as a page and as JSON.
//
// It does without html/template, whose use of reflection makes the linker keep
// every exported method of every program that imports it.
package dashboard
