// Package lessons holds docs/write-it-yourself.md to its word: each function, emptied as
// it says, fails its command with the RFC's rules, and solutions unlike ours are judged fairly.
package lessons
