//go:build !(linux && (amd64 || arm64))

// Command bench runs on 64-bit Linux only.
package main

import "log"

func main() { log.Fatal("the benchmark needs 64-bit Linux, for its namespaces and for gVisor") }
