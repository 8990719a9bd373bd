// Package dhcp tests the server, relay and leases commands against real DHCPv6
// programs, inside namespaces that each test makes. The tests skip without root.
package dhcp
