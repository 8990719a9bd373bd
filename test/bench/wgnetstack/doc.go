// Package wgnetstack is wireguard-go's own stack, gVisor, as one end of a tunnel.
//
// That compiles only with a wireguard-go and a gVisor that are newer than those in
// go.mod. test/newer-gvisor has both, and sets the build tag newer_gvisor.
package wgnetstack
