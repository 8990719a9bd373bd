package stack_test

import (
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/tun"
)

func TestTunnelAddressIsUsableAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := wiretest.NewLab(t, tun.Info{Bare: true}, sixstack.Config{Addresses: prefixes("fd00::2/64")})
		_, err := lab.Host.Listen("tcp", "[fd00::2]:80")
		require.NoError(t, err)
		require.NoError(t, lab.Host.WaitReady(t.Context()))
		require.Zero(t, lab.Now())
	})
}
