// Package wireguard tests our host inside real tunnels of wireguard-go: against its
// gVisor stack when run through test/newer-gvisor, and otherwise against itself.
package wireguard
