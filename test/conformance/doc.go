// Package conformance checks that no id of the IPv6 Ready test plans has lost
// its test. The tests are in core and dhcp, and endurance has those of limits.
package conformance
