package main

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/trace"
)

// captureFile writes a stack's frames as pcapng.
type captureFile struct {
	file   *os.File
	writer *trace.PcapngWriter

	mu         sync.Mutex
	interfaces map[string]int
	err        error // the first
}

func createCapture(path string) (*captureFile, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, fmt.Errorf("%w; give --pcap a file that you can write", err)
	}
	writer, err := trace.NewPcapngWriter(file)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &captureFile{file: file, writer: writer, interfaces: make(map[string]int)}, nil
}

func (c *captureFile) record(f stack.Captured) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return
	}
	id, known := c.interfaces[f.Interface]
	if !known {
		link := trace.LinkEthernet
		if f.Bare {
			link = trace.LinkRaw
		}
		id, _ = c.writer.AddInterface(f.Interface, link) // WritePacket repeats the error
		c.interfaces[f.Interface] = id
	}
	direction := trace.Inbound
	if f.Outbound {
		direction = trace.Outbound
	}
	c.err = c.writer.WritePacket(trace.Packet{Interface: id, Time: f.Time, Direction: direction, Data: f.Data, Comment: f.Why})
}

// Close reports whether the capture is whole.
func (c *captureFile) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := errors.Join(c.err, c.file.Close()); err != nil {
		return fmt.Errorf("the capture is incomplete: %w", err)
	}
	return nil
}
