package tun_test

import (
	"fmt"
	"log"
	"sync/atomic"

	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// counting is a device that wraps another.
type counting struct {
	tun.Device
	written atomic.Int64
}

func (c *counting) Write(f *tun.Frame) error {
	c.written.Add(1)
	return c.Device.Write(f)
}

// A wrapper can watch, damage or tunnel what a stack sends.
func ExampleDevice() {
	device := &counting{Device: vswitch.New(1).Port("eth0")}
	s := stack.New(stack.Config{})
	defer s.Close()
	if _, err := s.AddInterface(device, stack.InterfaceConfig{DADProbes: -1}); err != nil {
		log.Fatal(err)
	}
	fmt.Println("the stack has spoken:", device.written.Load() > 0)
	// Output: the stack has spoken: true
}
