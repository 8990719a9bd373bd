// Package layout tests that imports point one way, and that a folder's place says
// who may use it. docs/architecture.md has the picture.
package layout
