package netlab

// StartKnot starts knotd. Its configuration should keep files in /var/lib/knot
// and /run, and log to stdout at the level info. Zones are loaded by the time it
// returns.
func (ns *Namespace) StartKnot(config string) *Process {
	ns.t.Helper()
	ns.WriteFile("/etc/knot/knot.conf", config)
	p := ns.Start("knotd", "--config", "/etc/knot/knot.conf")
	p.WaitFor(`server started`, Patience)
	return p
}
