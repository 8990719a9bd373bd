// Package soak tests that each command stays up while, at random and under traffic,
// its interfaces come and go, its output is blocked and SIGHUP arrives.
//
// For a longer run, or another:
//
//	go test -v ./test/interop/soak -steps 200 -seed 7
package soak
