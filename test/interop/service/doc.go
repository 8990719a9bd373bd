// Package service tests the command as a service: under the privileges of its
// systemd units, with output that nobody reads, and with hooks and routes. Tests skip
// without root or the programs that they need.
package service
