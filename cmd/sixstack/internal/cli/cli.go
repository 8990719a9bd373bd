// Package cli holds what the commands share.
//
//   - usage.go: mistakes in the command line, and flags that a file replaces.
//   - flags.go: the kinds of flag value. dhcpflags.go: the DHCPv6 client's flags.
//   - output.go: events, one line each. capture.go: --pcap and --html.
//     watch.go: both together, for a host or a router.
//   - state.go: the state directory.
//   - signals.go: interruption and reloading.
//   - http.go: the small web servers.
package cli
