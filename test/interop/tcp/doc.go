// Package tcp holds the tests of TCP and names against Linux and gVisor.
package tcp
