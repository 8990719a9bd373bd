// Package compat holds the project to its two promises: what a release offered
// is still there, and the files that it wrote still work.
//
// The script apidiff checks the Go API. The tests check the rest:
//
//	lists_test.go       how today's names are compared with the lists in testdata
//	command_test.go     flags, configuration keys and listed leases, from the binary
//	source_test.go      how the module's source is read
//	json_test.go        JSON fields and the kinds of events, from the types
//	literals_test.go    metrics, hook variables and other kinds, from the source
//	live_linux_test.go  metrics and hook variables again, from running commands
//	state_test.go       the release's state files open, and their leases renew
//	links_test.go       what a program gets by importing the root package
//
// None names a file or an unexported identifier of the module, so code may move.
package compat
