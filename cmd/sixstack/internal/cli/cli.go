// Package cli holds what the commands share.
//
//   - usage.go: mistakes in the command line, and flags that a file replaces.
//   - flags.go: the kinds of flag value. dhcpflags.go: the DHCPv6 client's flags.
//   - output.go: events, one line each. capture.go: --pcap and --html, with fifo.go.
//     watch.go: both together, for a host or a router.
//   - stream.go and streams.go: the queues that keep output from holding up work.
//   - hook.go: the queue of the user's program. hookexec.go: one run of it.
//   - state.go: the state directory.
//   - signals.go: interruption and reloading. notify.go: notices for systemd.
//   - http.go: the small web servers. metrics.go: the one for Prometheus.
package cli
