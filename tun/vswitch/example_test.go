package vswitch_test

import (
	"fmt"
	"log"
	"time"

	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

func Example() {
	sw := vswitch.New(1)
	defer sw.Close()
	alice, bob := sw.Port("alice"), sw.Port("bob")
	alice.Impair(vswitch.Impairment{Delay: time.Millisecond, Rate: 100e6})

	broadcast := "\xff\xff\xff\xff\xff\xff" + "\x02\x00\x00\x00\x00\x01" + "\x88\xb5"
	if err := alice.Write(tun.FrameOf([]byte(broadcast + "hello"))); err != nil {
		log.Fatal(err)
	}
	f, err := bob.Read()
	if err != nil {
		log.Fatal(err)
	}
	defer f.Release()
	fmt.Printf("%s\n", f.Bytes()[14:])
	// Output: hello
}
