package server_test

import (
	"testing"

	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/storetest"
)

func TestContractInMemory(t *testing.T) {
	s := new(server.MemoryStore)
	storetest.Contract(t, func() server.Store { return s })
}
