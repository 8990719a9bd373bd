//go:build !race

package tun_test

const poolLoss = 0.0
