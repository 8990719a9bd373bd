// Package network shows how a test builds a whole network: see network_test.go.
// It needs no root, and its week of virtual time takes a fraction of a second.
package network
