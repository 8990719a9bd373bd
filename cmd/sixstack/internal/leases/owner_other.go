//go:build !unix

package leases

// inheritOwner has nothing to do where a file takes its rights from its directory.
func inheritOwner(string) error { return nil }
