package netlab

import (
	"encoding/json"
	"strings"
)

// Each starter returns once its peer is serving. The interfaces that the
// configuration names must be running by then; see [Namespace.AddBridge].

// StartRadvd starts radvd, and turns forwarding on as a router needs. To change
// what it advertises, rewrite /etc/radvd.conf and send SIGHUP.
func (ns *Namespace) StartRadvd(config string) *Process {
	ns.t.Helper()
	ns.Sysctl("net/ipv6/conf/all/forwarding", "1")
	ns.WriteFile("/etc/radvd.conf", config)
	p := ns.Start("radvd", "--nodaemon", "--logmethod=stderr", "--debug=3", "--config=/etc/radvd.conf", "--pidfile=/run/radvd.pid")
	p.WaitFor(`polling for`, Patience)
	return p
}

// StartDibbler starts dibbler-server. It logs each message, as in "Received
// RENEW on", and keeps its leases in /var/lib/dibbler.
func (ns *Namespace) StartDibbler(config string) *Process {
	ns.t.Helper()
	ns.WriteFile("/etc/dibbler/server.conf", config)
	p := ns.Start("dibbler-server", "run")
	p.WaitFor(`Accepting connections`, Patience)
	return p
}

// StartKea starts kea-dhcp6 with a whole {"Dhcp6": ...} document in plain JSON.
// Unless that has loggers, Kea logs each message, as in "RENEW (type 5)
// received". Its leases are in /var/lib/kea.
func (ns *Namespace) StartKea(config string) *Process {
	ns.t.Helper()
	var document map[string]map[string]json.RawMessage
	check(ns.t, "Kea's configuration", json.Unmarshal([]byte(config), &document))
	if server := document["Dhcp6"]; server != nil && server["loggers"] == nil {
		server["loggers"] = json.RawMessage(`[{"name": "kea-dhcp6", "severity": "DEBUG", "debuglevel": 45,
			"output_options": [{"output": "stdout", "flush": true}]}]`)
	}
	text, err := json.Marshal(document)
	check(ns.t, "Kea's configuration", err)
	ns.WriteFile("/etc/kea/kea-dhcp6.conf", string(text))
	p := ns.Start("kea-dhcp6", "-c", "/etc/kea/kea-dhcp6.conf")
	p.WaitFor(`DHCP6_STARTED`, Patience)
	if strings.Contains(p.Output(), "DHCPSRV_NO_SOCKETS_OPEN") {
		ns.t.Fatalf("Kea opened no socket; its interface must be running and have a link-local address")
	}
	return p
}

// StartDnsmasq starts dnsmasq, without the machine's hosts and name servers. It
// logs each query and message, as in "DHCPRENEW(br0)", and keeps its leases in
// /var/lib/misc. Stopped in its first instant, it exits with status 5.
func (ns *Namespace) StartDnsmasq(config string) *Process {
	ns.t.Helper()
	ns.WriteFile("/etc/dnsmasq.conf", config)
	p := ns.Start("dnsmasq", "--no-daemon", "--conf-file=/etc/dnsmasq.conf", "--no-resolv", "--no-hosts", "--log-dhcp", "--log-queries")
	p.WaitFor(`started, version`, Patience)
	return p
}
