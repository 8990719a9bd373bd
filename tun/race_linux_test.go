//go:build race

package tun_test

// poolLoss is the allocations per exchange that come from the race detector's
// making sync.Pool lose a quarter of what it is given.
const poolLoss = 2.0
