// Package links tests that sockets, addresses and routes outlast what Linux does to an interface.
package links
