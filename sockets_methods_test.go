package sixstack_test

import (
	"net"
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/udp"
)

func TestSocketsHaveTheMethodsOfPackageNet(t *testing.T) {
	for _, c := range [][2]any{{&net.TCPConn{}, &tcp.Conn{}}, {&net.TCPListener{}, &tcp.Listener{}}, {&net.UDPConn{}, &udp.Conn{}}} {
		theirs, ours := reflect.ValueOf(c[0]), reflect.ValueOf(c[1])
		for method, want := range theirs.Methods() {
			if method.Name == "File" || method.Name == "SyscallConn" {
				continue
			}
			got := ours.MethodByName(method.Name)
			if assert.True(t, got.IsValid(), "%v lacks %s", ours.Type(), method.Name) {
				signature := strings.ReplaceAll(want.Type().String(), "*net.TCPConn", "*tcp.Conn")
				assert.Equal(t, signature, got.Type().String(), "%v.%s", ours.Type(), method.Name)
			}
		}
	}
}
