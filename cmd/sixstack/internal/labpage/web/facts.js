// What a node knows, and who is on a link, as tables.

const originName = (origin) => Timeline.origins[origin] ?? origin;

// left writes what remains of a lifetime, as a clock that runs down.
function left(seconds) {
  if (seconds < 0) return "forever";
  if (seconds >= 2 * 86400) return span(seconds);
  const whole = Math.ceil(seconds);
  const two = (n) => String(Math.floor(n) % 60).padStart(2, "0");
  return `${whole >= 3600 ? Math.floor(whole / 3600) + ":" : ""}${two(whole / 60)}:${two(whole)}`;
}

class Facts {
  static neighborTones = { reachable: "preferred", incomplete: "tentative", delay: "tentative", probe: "tentative" };

  constructor() {
    // The interface is worth a word only where there are several.
    const on = (item) => (this.shown.ports.length > 1 && item.interface ? ` on ${item.interface}` : "");
    const lifetimes = (item) => [left(item.preferred), left(item.valid)];
    const pace = (c) => `, RTT ${number(c.rtt)} ms, cwnd ${number(c.window)}, ${c.retransmits} sent again`;
    this.tables = {
      addresses: new Table("addresses", ["Addresses", "preferred", "valid"], (a) => [
        { text: a.addr, tone: a.state, note: `${a.state}, ${originName(a.origin)}${on(a)}` }, ...lifetimes(a)]),
      leases: new Table("leases", ["Leases", "preferred", "valid"], (l) => [
        { text: l.prefix.replace(l.prefix.includes(":") ? /\/128$/ : /\/32$/, ""), note: `${l.state}, ${l.client ? `given to ${l.client}` : "its own"}` }, ...lifetimes(l)]),
      routes: new Table("routes", ["Routes", "through", "valid"], (r) => [
        r.prefix === "::/0" ? "default" : r.prefix, (r.reject ? "unreachable" : this.owner(r.router) ?? r.router ?? "on-link") + on(r), left(r.valid)]),
      neighbors: new Table("neighbors", ["Neighbors", "state"], (n) => [
        { text: n.addr, note: [this.owner(n.addr), n.mac, n.is_router && "a router"].filter(Boolean).join(", ") + on(n) },
        { text: n.state, tone: Facts.neighborTones[n.state] ?? "" }]),
      connections: new Table("connections", ["TCP connections", "state"], (c) => [
        { text: c.remote, note: `from port ${c.local.replace(/.*:/, "")}${c.window ? pace(c) : ""}` }, c.state]),
      names: new Table("names", ["DNS", ""], ([text, what]) => [text, what]),
      ports: new Table("ports", ["Interfaces", "link", "MTU"], (p) => [`${p.interface} ${p.mac ?? ""}`, p.link, String(p.mtu)]),
      cables: new Table("cables", ["On this link", "cable", "MTU"], ([node, p]) => [
        { text: node.name, note: `${p.interface} ${p.mac ?? ""}` }, p.plugged ? "plugged in" : { text: "pulled", tone: "bad" }, String(p.mtu)]),
    };
    this.node = make("div", { id: "facts" }, ...Object.values(this.tables).map((table) => table.node));
  }

  // owner names the node that has an address, since nobody knows one by its digits.
  owner(addr) {
    const has = (a) => a.addr.replace(/%.*/, "") === addr?.replace(/%.*/, "") && a.state !== "duplicate" && a.state !== "tentative";
    return this.network.nodes.find((node) => node.addresses.some(has))?.name;
  }

  static ofNode(node) {
    return {
      ...node,
      addresses: node.addresses.toSorted((a, b) => (a.origin === "link-local") - (b.origin === "link-local")),
      names: [...node.dns.map((addr) => [addr, "server"]), ...node.search.map((domain) => [domain, "search"])],
    };
  }

  static ofLink(link, network) {
    return { cables: network.nodes.flatMap((node) => node.ports.filter((port) => port.link === link.name).map((port) => [node, port])) };
  }

  show(part, network) {
    Object.assign(this, { shown: part, network });
    const lists = part.ports ? Facts.ofNode(part) : Facts.ofLink(part, network);
    for (const [name, table] of Object.entries(this.tables)) {
      table.node.hidden = !lists[name];
      table.show(lists[name] ?? []);
    }
  }
}
