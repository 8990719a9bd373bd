package netlab

import (
	"fmt"
)

// Knot describes a name server that accepts updates under one key.
type Knot struct {
	// Addr is where it listens, on port 53.
	Addr string
	// Secret is that of the hmac-sha256 key "dhcp", in base64.
	Secret string
	// Zones holds the text of each zone's file, by domain.
	Zones map[string]string
}

const knotConfig = `
server:
  rundir: /run
  listen: %s@53
log:
  - target: stdout
    any: info
database:
  storage: /var/lib/knot
key:
  - id: dhcp
    algorithm: hmac-sha256
    secret: %s
acl:
  - id: dhcp
    key: dhcp
    action: update
template:
  - id: default
    storage: /var/lib/knot
    acl: dhcp
zone:
`

// StartKnot writes the zones and starts knotd. They are loaded by the time it returns.
func (ns *Namespace) StartKnot(k Knot) *Process {
	ns.t.Helper()
	config := fmt.Sprintf(knotConfig, k.Addr, k.Secret)
	for domain, text := range k.Zones {
		ns.WriteFile("/var/lib/knot/"+domain+".zone", text)
		config += "  - domain: " + domain + "\n"
	}
	ns.WriteFile("/etc/knot/knot.conf", config)
	return ns.RestartKnot()
}

// RestartKnot starts a knotd that was stopped, with the zones as it left them.
func (ns *Namespace) RestartKnot() *Process {
	ns.t.Helper()
	p := ns.Start("knotd", "--config", "/etc/knot/knot.conf")
	p.WaitFor(`server started`, Patience)
	return p
}
