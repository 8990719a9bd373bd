//go:build !linux

package cli

func monotonicStamp() string { return "" }
