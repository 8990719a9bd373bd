// Package core holds tests that are modelled on the Core Protocols plan of the
// IPv6 Ready Logo, each named by its id there, and tests of the newer RFCs that
// the plan leaves out. docs/conformance.md lists where the two disagree.
//
// The tests stand on the wire, in virtual time. They send packets that gopacket
// built, and judge what comes back. Even the state of a neighbor entry is read
// from when the node next asks for that neighbor. Only to show that a bad packet
// was counted and changed nothing do they look inside.
package core
