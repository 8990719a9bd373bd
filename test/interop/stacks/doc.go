// Package stacks tests the one DHCPv6 client on sixstack, gVisor and Linux.
package stacks
