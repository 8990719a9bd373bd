package configfile

import (
	"fmt"
	"math"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6"
)

// namedOption is a key of an [options] table. Each element of a repeated one
// becomes an option of its own.
type namedOption struct {
	name     string
	code     dhcpv6.Code
	repeated bool
	read     func(value) dhcpv6.Option
}

func namedOptions() []namedOption {
	return []namedOption{
		addresses[dhcpv6.DNSServers]("dns"),
		texts[dhcpv6.DomainSearch]("search"),
		addresses[dhcpv6.SIPServers]("sip-servers"),
		texts[dhcpv6.SIPDomains]("sip-domains"),
		addresses[dhcpv6.NISServers]("nis-servers"),
		oneText[dhcpv6.NISDomain]("nis-domain"),
		addresses[dhcpv6.NISPlusServers]("nisplus-servers"),
		oneText[dhcpv6.NISPlusDomain]("nisplus-domain"),
		addresses[dhcpv6.SNTPServers]("sntp-servers"),
		{"ntp-servers", dhcpv6.CodeNTPServer, true, readNTP},
		oneText[dhcpv6.POSIXTimeZone]("posix-time-zone"),
		oneText[dhcpv6.TimeZoneName]("time-zone"),
		seconds[dhcpv6.RefreshTime]("refresh-time"),
		seconds[dhcpv6.SolMaxRT]("sol-max-rt"),
		seconds[dhcpv6.InfMaxRT]("inf-max-rt"),
		{"boot-url", dhcpv6.CodeBootFileURL, false, readBootURL},
		texts[dhcpv6.BootFileParams]("boot-params"),
		{"boot-arch", dhcpv6.CodeClientArch, false, func(v value) dhcpv6.Option { return dhcpv6.ClientArch(list(v, number16)) }},
		texts[dhcpv6.UserClass]("user-class"),
		{"vendor-class", dhcpv6.CodeVendorClass, true, readVendorClass},
		{"vendor-data", dhcpv6.CodeVendorData, true, readVendorData},
		{"dibbler-boot", 0, false, readBootParams},
		{"custom", 0, true, readCustom},
	}
}

// ParseOptionCode reads an option's number, or its key in an [options] table.
func ParseOptionCode(text string) (dhcpv6.Code, error) {
	if n, err := strconv.ParseUint(text, 10, 16); err == nil && n > 0 {
		return dhcpv6.Code(n), nil
	}
	var names []string
	for _, o := range namedOptions() {
		if o.code == 0 || o.code == dhcpv6.CodeUserClass || o.code == dhcpv6.CodeVendorClass {
			continue // These cannot be requested (RFC 9915 §21.7).
		}
		if strings.EqualFold(o.name, text) {
			return o.code, nil
		}
		names = append(names, o.name)
	}
	return 0, fmt.Errorf("%q is no option; give a number or one of %s", text, strings.Join(names, ", "))
}

func options(parent *table) (opts dhcpv6.Options) {
	v := parent.get("options")
	if !v.present() {
		return nil
	}
	v.fills("Options").table(func(t *table) {
		for _, o := range namedOptions() {
			add := func(v value) bool {
				v.paths[index(t.field, len(opts))] = v.path
				v.field = "" // Nothing inside an option is a field of the server's.
				opts = append(opts, o.read(v))
				return true
			}
			v := t.get(o.name)
			if v.field = ""; o.repeated {
				list(v, add)
			} else if v.present() {
				add(v)
			}
		}
	})
	return opts
}

func addresses[T interface {
	~[]netip.Addr
	dhcpv6.Option
}](name string) namedOption {
	return namedOption{name, T{}.Code(), false, func(v value) dhcpv6.Option { return T(parsedList(v, ParseAddr)) }}
}

func texts[T interface {
	~[]string
	dhcpv6.Option
}](name string) namedOption {
	return namedOption{name, T{}.Code(), false, func(v value) dhcpv6.Option { return T(list(v, value.text)) }}
}

func oneText[T interface {
	~string
	dhcpv6.Option
}](name string) namedOption {
	return namedOption{name, T("").Code(), false, func(v value) dhcpv6.Option { return T(v.text()) }}
}

func seconds[T interface {
	~uint32
	dhcpv6.Option
}](name string) namedOption {
	return namedOption{name, T(0).Code(), false, func(v value) dhcpv6.Option { return T(dhcpv6.SecondsOf(v.duration())) }}
}

// readNTP makes an option for each server, as RFC 5908 §4 wants.
func readNTP(v value) dhcpv6.Option {
	if _, err := netip.ParseAddr(v.text()); err == nil || strings.Contains(v.text(), ":") {
		return dhcpv6.NTPServer{Addrs: []netip.Addr{parsed(v, ParseAddr)}}
	}
	return dhcpv6.NTPServer{Names: []string{v.text()}}
}

func readBootURL(v value) dhcpv6.Option {
	if u, err := url.Parse(v.text()); err != nil || u.Scheme == "" {
		v.fail(`%q is not a URL; write one such as "http://[2001:db8::1]/boot.efi"`, v.text())
	}
	return dhcpv6.BootFileURL(v.text())
}

func enterprise(t *table) uint32 {
	return uint32(t.get("enterprise").required("32473").number(0, math.MaxUint32))
}

func code(t *table) dhcpv6.Code {
	return dhcpv6.Code(t.get("code").required("65001").number(1, math.MaxUint16))
}

func readVendorClass(v value) dhcpv6.Option {
	var o dhcpv6.VendorClass
	v.table(func(t *table) { o.Enterprise, o.Classes = enterprise(t), parsedList(t.get("classes"), ParseOpaque) })
	return o
}

func readVendorData(v value) dhcpv6.Option {
	var o dhcpv6.VendorData
	v.table(func(t *table) { o.Enterprise, o.Options = enterprise(t), list(t.get("options"), readCustom) })
	return o
}

func readBootParams(v value) dhcpv6.Option {
	var o dhcpv6.BootParams
	v.table(func(t *table) {
		o.Number = code(t)
		o.Server = parsed(t.get("server").required(`"2001:db8::1"`), ParseAddr)
		o.Protocol = t.get("protocol").required(`"http"`).text()
		o.Path = t.get("path").required(`"/vmlinuz"`).text()
		o.KernelOptions = t.get("kernel-options").text()
	})
	return o
}

func readCustom(v value) dhcpv6.Option {
	var o dhcpv6.RawOption
	v.table(func(t *table) {
		o.Number = code(t)
		hex, text, addrs := t.get("hex"), t.get("text"), t.get("addresses")
		if hex.present() && text.present() || addrs.present() && (hex.present() || text.present()) {
			t.fail("an option has one content; give only one of hex, text and addresses")
		}
		o.Data = append(parsed(hex, ParseHex), text.text()...)
		for _, addr := range parsedList(addrs, ParseAddr) {
			o.Data = append(o.Data, addr.AsSlice()...)
		}
	})
	return o
}
