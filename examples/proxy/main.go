// Command proxy is a transparent proxy. Whatever TCP or UDP is routed into its
// TUN device goes, through the operating system, to the same port on one other
// host. A VPN would send it into its tunnel instead.
//
//	go run ./examples/proxy tun0 127.0.0.1
//	ip addr add 2001:db8:f::1/48 dev tun0
//	curl 'http://[2001:db8:f::99]:8080/'
package main

import (
	"context"
	"io"
	"log"
	"net"
	"net/netip"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/udp"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: proxy TUN UPSTREAM-HOST")
	}
	host, err := sixstack.OpenTUN(os.Args[1], sixstack.Config{DADProbes: -1})
	if err != nil {
		log.Fatal(err)
	}
	streams, err := host.TCP().Intercept()
	if err != nil {
		log.Fatal(err)
	}
	datagrams, err := host.UDP().Intercept()
	if err != nil {
		log.Fatal(err)
	}
	log.Print("intercepting")
	go func() {
		for r, err := datagrams.Next(); err == nil; r, err = datagrams.Next() {
			go relayUDP(r)
		}
	}()
	for r, err := streams.Next(); err == nil; r, err = streams.Next() {
		go relayTCP(r)
	}
	log.Fatal(host.Err())
}

func dialUpstream(network string, from, to netip.AddrPort) (net.Conn, error) {
	log.Printf("%s from %v to %v", network, from, to)
	return net.DialTimeout(network, net.JoinHostPort(os.Args[2], strconv.Itoa(int(to.Port()))), 10*time.Second)
}

// relayTCP answers the client only once the upstream has, so that a closed port
// looks closed.
func relayTCP(r *tcp.Request) {
	upstream, err := dialUpstream("tcp", r.Source(), r.Destination())
	if err != nil {
		r.Refuse()
		return
	}
	defer upstream.Close()
	client, err := r.Accept(context.Background())
	if err != nil {
		return
	}
	defer client.Close()
	// However one direction ends, the other side is told and may finish.
	var upload sync.WaitGroup
	upload.Go(func() {
		_, _ = io.Copy(upstream, client)
		_ = upstream.(*net.TCPConn).CloseWrite()
	})
	_, _ = io.Copy(client, upstream)
	_ = client.CloseWrite()
	upload.Wait()
}

func relayUDP(r *udp.Request) {
	upstream, err := dialUpstream("udp", r.Source(), r.Destination())
	if err != nil {
		r.Refuse()
		return
	}
	defer upstream.Close()
	client, err := r.Accept()
	if err != nil {
		return
	}
	defer client.Close()
	go pump(upstream, client)
	pump(client, upstream)
}

// pump copies datagrams until there has been none for a minute.
func pump(to, from net.Conn) {
	b := make([]byte, udp.MaxDatagram)
	for from.SetReadDeadline(time.Now().Add(time.Minute)) == nil {
		n, err := from.Read(b)
		if err != nil {
			return
		}
		_, _ = to.Write(b[:n]) // UDP promises nothing
	}
}
