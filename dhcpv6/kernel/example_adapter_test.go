package kernel_test

import (
	"context"
	"log"
	"os"
	"os/signal"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
)

// This keeps eth0 configured until the program is interrupted. It needs root.
func ExampleStart() {
	requester, err := client.New(client.Config{Hostname: "laptop"})
	if err != nil {
		log.Fatal(err)
	}
	adapter, err := kernel.Start("eth0", requester, kernel.Config{
		OnConfig: func(c common.Config) { log.Println(c.Addresses, c.DNS) },
	})
	if err != nil {
		log.Fatal(err)
	}

	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	<-interrupted.Done()
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Second)
	defer cancel()
	if err := adapter.Close(ctx); err != nil {
		log.Print(err)
	}
}
