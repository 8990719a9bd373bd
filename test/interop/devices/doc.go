// Package devices holds the tests of packet sockets and streams against Linux and QEMU.
package devices
