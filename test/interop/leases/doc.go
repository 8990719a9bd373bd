// Package leases tests "sixstack leases" with real servers: sites move from Kea
// and dnsmasq to ours, and between its two stores, under a client that notices nothing.
package leases
