package tun

import "io"

// NewUTUN gives other systems the device that Darwin makes of a utun.
func NewUTUN(file io.ReadWriteCloser) Device {
	return newDatagramDevice(&utun{ReadWriteCloser: file}, Info{Name: "utun0", MTU: 1500, Bare: true})
}
