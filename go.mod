module github.com/sixstack/sixstack

go 1.26.0

// A version here is forced on every program that imports us, so each is as old
// as it can be. What keeps one from being older is beside it.
require (
	github.com/chromedp/chromedp v0.20.1 // the browser test uses its generic API
	github.com/coreos/go-systemd/v22 v22.5.0 // gVisor sets it
	github.com/gofrs/flock v0.12.1 // v0.10 does not build where there are no file locks
	github.com/google/btree v1.1.2
	github.com/google/gopacket v1.1.19
	github.com/hashicorp/golang-lru/v2 v2.0.3
	github.com/insomniacslk/dhcp v0.0.0-20240710054256-ddd8a41251c9 // only tests use it
	github.com/jackc/pgx/v5 v5.11.0 // bounds what a server sends, and reads URLs as libpq does; sets testify. 5.12 raises x/sync and x/text
	github.com/miekg/dns v1.1.72 // older ones can pack a name past the buffer's end
	github.com/pelletier/go-toml/v2 v2.4.3 // TOML 1.1, and a limit on nesting that guards the stack
	github.com/prometheus/client_golang v1.22.0 // has every released metric name, and links no zstd
	github.com/songgao/water v0.0.0-20200317203138-2b4b6d7c09d8
	github.com/spf13/cobra v1.8.1
	github.com/spf13/pflag v1.0.6
	github.com/stretchr/testify v1.11.1
	github.com/vishvananda/netlink v1.3.1 // reports interrupted dumps
	go.etcd.io/bbolt v1.4.3 // fixes a race on the meta page, and corrupt copies; sets cobra and pflag
	golang.org/x/net v0.48.0 // miekg/dns sets it, and through it x/sys and x/text
	golang.org/x/sys v0.39.0
	golang.org/x/text v0.32.0
	golang.zx2c4.com/wireguard v0.0.0-20231211153847-12269c276173 // newer ones raise gVisor
	gvisor.dev/gvisor v0.0.0-20240916094835-a174eb65023f // its API moves; see test/newer-gvisor
	pgregory.net/rapid v1.1.0
)

require (
	github.com/beorn7/perks v1.0.1 // indirect
	github.com/cespare/xxhash/v2 v2.3.0 // indirect
	github.com/chromedp/cdproto v0.157.8 // indirect
	github.com/davecgh/go-spew v1.1.1 // indirect
	github.com/go-json-experiment/json v0.0.0-20260213210345-44df1a37e875 // indirect
	github.com/inconshreveable/mousetrap v1.1.0 // indirect
	github.com/jackc/pgpassfile v1.0.0 // indirect
	github.com/jackc/pgservicefile v0.0.0-20240606120523-5a60cdf6a761 // indirect
	github.com/josharian/native v1.1.0 // indirect
	github.com/kr/text v0.2.0 // indirect
	github.com/munnerz/goautoneg v0.0.0-20191010083416-a7dc8b61c822 // indirect
	github.com/pierrec/lz4/v4 v4.1.14 // indirect
	github.com/pmezard/go-difflib v1.0.0 // indirect
	github.com/prometheus/client_model v0.6.1 // indirect
	github.com/prometheus/common v0.62.0 // indirect
	github.com/prometheus/procfs v0.15.1 // indirect
	github.com/u-root/uio v0.0.0-20230220225925-ffce2a382923 // indirect
	github.com/vishvananda/netns v0.0.5 // indirect
	golang.org/x/crypto v0.46.0 // indirect
	golang.org/x/mod v0.31.0 // indirect
	golang.org/x/sync v0.19.0 // indirect
	golang.org/x/time v0.5.0 // indirect
	golang.org/x/tools v0.40.0 // indirect
	golang.zx2c4.com/wintun v0.0.0-20230126152724-0fa3db229ce2 // indirect
	google.golang.org/protobuf v1.36.5 // indirect
	gopkg.in/yaml.v3 v3.0.1 // indirect
)
