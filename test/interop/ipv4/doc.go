// Package ipv4 tests IPv4 at the edge: with Linux over a TUN, and through tayga's NAT64.
package ipv4
