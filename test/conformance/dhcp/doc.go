// Package dhcp holds tests that are modelled on the DHCPv6 plan of the IPv6
// Ready Logo, each named by its id there. docs/conformance.md lists where that
// plan and RFC 9915 disagree.
//
// The client, the server and the relay each run on a real stack, in virtual
// time, and the tests play everybody else. github.com/insomniacslk/dhcp builds
// and reads every message. The plan repeats itself for addresses, prefixes and
// options alone, so a test takes the family as an argument; plan_test.go gives
// each id its test.
//
// The tests look inside for two things only: that an ignored message was
// counted and changed nothing, and which prefixes a host holds, since it shows
// them to nobody.
package dhcp
