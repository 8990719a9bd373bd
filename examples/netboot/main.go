// Command netboot does what boot firmware does, short of booting. On a TAP
// device it asks DHCPv6 where its image is, fetches that over HTTP through its
// own stack, and prints the kernel line.
//
//	go run ./examples/netboot tap0
//
// It understands the options of RFC 5970, and Dibbler's non-standard boot
// parameters under the code that -code gives. docs/dhcpv6-server.toml has both.
package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/stack"
)

// x64HTTP is this machine's type in IANA's list of processor architectures.
const x64HTTP = 16

func main() {
	code := flag.Uint("code", 65001, "the option code of Dibbler's boot parameters")
	flag.Parse()
	if flag.NArg() != 1 || *code > 65535 {
		log.Fatal("usage: netboot [-code N] TAP")
	}
	if err := boot(flag.Arg(0), dhcpv6.Code(*code)); err != nil {
		log.Fatal(err)
	}
}

func boot(tap string, code dhcpv6.Code) error {
	host, err := sixstack.OpenTAP(tap, sixstack.Config{DHCP: stack.DHCPStateful, Client: client.Config{
		Routerless:     true, // so that the link needs no router, if the server agrees
		RequestOptions: []dhcpv6.Code{dhcpv6.CodeBootFileURL, dhcpv6.CodeBootFileParams, code},
		SendOptions:    dhcpv6.Options{dhcpv6.ClientArch{x64HTTP}, dhcpv6.VendorClass{Enterprise: 343, Classes: []string{"HTTPClient"}}},
	}})
	if err != nil {
		return err
	}
	defer host.Close()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if err := host.WaitReady(ctx); err != nil {
		return err
	}
	image, arguments, err := locate(dhcpv6.FromConfig(host.Snapshot()[0].DHCP), code)
	if err != nil {
		return err
	}
	if err := fetch(ctx, host, image); err != nil {
		return err
	}
	fmt.Printf("kernel %q %q\n", image, arguments) // quoted, since they came from the network
	return nil
}

// locate prefers the standard options.
func locate(options dhcpv6.Options, code dhcpv6.Code) (image, arguments string, err error) {
	if location, ok := dhcpv6.Get[dhcpv6.BootFileURL](options); ok {
		params, _ := dhcpv6.Get[dhcpv6.BootFileParams](options)
		return string(location), strings.Join(params, " "), nil
	}
	p := dhcpv6.BootParams{Number: code}
	if options.Decode(&p) != nil {
		return "", "", errors.New("the server named no image; give it a boot-url or dibbler-boot option")
	}
	location := url.URL{Scheme: p.Protocol, Host: "[" + p.Server.String() + "]", Path: p.Path}
	return location.String(), p.KernelOptions, nil
}

func fetch(ctx context.Context, host *sixstack.Host, image string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, image, nil)
	if err != nil {
		return err
	}
	web := &http.Client{Transport: &http.Transport{DialContext: host.DialContext}}
	response, err := web.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("fetching %q: status %d", image, response.StatusCode)
	}
	sum := sha256.New()
	size, err := io.Copy(sum, response.Body)
	if err != nil {
		return err
	}
	fmt.Printf("fetched %d bytes with SHA-256 %x\n", size, sum.Sum(nil))
	return nil
}
