// The picture of the network: the way to the provider along the top, and the home's
// machines under their link. Nodes and links are buttons, over a drawing of the cables.
class Picture {
  static hostsInARow = 5;
  static rowHeight = 6; // in rem
  static icons = {
    host: "M5 5h14v10H5zM2 19h20",
    linux: "M3 4h18v16H3zM7 9l3 3-3 3M12 15h5",
    server: "M4 4h16v7H4zM4 13h16v7H4zM8 7.5h.1M8 16.5h.1",
    router: "M3 13h18v7H3zM7 13V5M17 13V5M7 16.5h.1M10.5 16.5h.1",
  };

  buttons = new Map(); // by key
  cables = [];

  constructor(onChoose, onAdd) {
    this.onChoose = onChoose;
    this.wires = Chart.shape("svg", "wires", { "aria-hidden": true });
    this.parts = element("div");
    this.add = make("button", { id: "add", className: "link", title: "Add a host", onclick: onAdd }, "+ host");
    this.sheet = element("div", "", this.wires, this.parts);
    this.node = make("div", { id: "picture", role: "group", ariaLabel: "The network", onkeydown: (event) => this.step(event) }, this.sheet);
  }

  static icon(kind) {
    const svg = Chart.shape("svg", "icon", { viewBox: "0 0 24 24", "aria-hidden": true });
    svg.append(Chart.shape("path", "", { d: Picture.icons[kind] ?? Picture.icons.host }));
    return svg;
  }

  show(network, chosen) {
    const shape = JSON.stringify(network.nodes.map(({ key, ports }) => [key, ports.map((port) => [port.link, port.plugged])]));
    if (shape !== this.shape) this.layOut(network);
    this.shape = shape;
    for (const part of network.parts) {
      const button = this.buttons.get(part.key);
      const { text, tone } = part.ports ? Picture.nodeStatus(part, network) : Picture.linkStatus(part, network);
      button.ariaPressed = part.key === chosen;
      button.lastChild.className = tone;
      setText(button.lastChild, text);
    }
  }

  // places gives each part x in percent of the width and y in rem.
  static places({ way, home, nodes }) {
    const [left, right, y] = [8.7, 91.3, 6];
    const places = new Map(way.map((part, i) => [part, { x: left + ((right - left) * i) / (way.length - 1), y: 2.5 }]));
    places.set(home, { x: right, y }).set("add", { x: 19, y });
    nodes.filter((node) => !places.has(node)).forEach((node, i) => {
      const bus = y + Math.floor(i / Picture.hostsInARow) * Picture.rowHeight;
      places.set(node, { x: left + ((right - left) * (i % Picture.hostsInARow)) / (Picture.hostsInARow - 1), y: bus + 3.6, bus });
    });
    return places;
  }

  layOut(network) {
    const places = Picture.places(network);
    this.buttons = new Map(network.parts.map((part) => [part.key, this.buttons.get(part.key) ?? this.button(part)]));
    const placed = [...places].map(([part, { x, y }]) => styled(this.buttons.get(part.key) ?? this.add, { left: `${x}%`, top: `${y}rem` }));
    arrange(this.parts, placed);
    this.buttons.get(network.home.key).classList.add("home");
    this.sheet.style.height = `${Math.max(...[...places.values()].map((place) => place.y)) + 2.5}rem`;
    this.wires.replaceChildren();
    const buses = [...new Set([places.get(network.home).y, ...[...places.values()].flatMap((place) => place.bus ?? [])])];
    for (const y of buses) this.line("bus", { x: 8.7, y }, { x: 91.3, y });
    this.line("bus", { x: 81, y: buses[0] }, { x: 81, y: buses.at(-1) }); // between two columns
    this.cables = network.nodes.flatMap((node) => node.ports.map((port) => {
      const from = places.get(node);
      const to = from.bus ? { x: from.x, y: from.bus } : places.get(network.part(`link ${port.link}`));
      return { node: node.name, port: port.interface, link: port.link, line: this.line(port.plugged ? "cable" : "cable pulled", from, to) };
    }));
  }

  line(className, from, to) {
    const ends = { x1: `${from.x}%`, y1: `${from.y}em`, x2: `${to.x}%`, y2: `${to.y}em` };
    return this.wires.appendChild(Chart.shape("line", className, ends));
  }

  button(part) {
    const button = element("button", part.ports ? "node" : "link", part.ports && Picture.icon(part.kind), element("b", "", part.name), element("small"));
    button.title = part.ports ? part.name : `The link ${part.name}`;
    button.onclick = () => this.onChoose(part.key);
    return button;
  }

  // nodeStatus is what matters most about a node, in a word or two.
  static nodeStatus(node, network) {
    const global = node.addresses.filter((a) => a.origin !== "link-local");
    const usable = global.filter((a) => a.state === "preferred");
    if (node.ports.some((port) => !port.plugged)) return { text: "unplugged", tone: "bad" };
    if (node.addresses.some((a) => a.state === "duplicate")) return { text: "duplicate", tone: "bad" };
    if (node === network.router) {
      const flags = `M=${Number(network.managed)} O=${Number(network.other)}`;
      return network.dhcp_server ? { text: flags, tone: "" } : { text: "no DHCPv6", tone: "bad" };
    }
    if (network.way.includes(node)) return { text: { provider: "and www", legacy: "IPv4 only" }[node.name] ?? "", tone: "" };
    if (usable.length === 0) return { text: global[0]?.state ?? "link-local", tone: "tentative" };
    return { text: originName((usable.find((a) => a.origin === "dhcp") ?? usable[0]).origin), tone: "" };
  }

  static linkStatus(link, network) {
    const faults = [link.loss > 0 && `${link.loss}% loss`, link.delay >= 10 && `${link.delay} ms`, link.mtu < (link.name === "ipv4" ? 1480 : 1500) && `MTU ${link.mtu}`];
    return { text: faults.filter(Boolean).join(link === network.home ? ", " : "\n"), tone: "tentative" };
  }

  // cablesOf returns the cables that a packet crossed.
  cablesOf(row) {
    const atItsPort = (cable) => cable.port === row.via || !row.via;
    const first = this.cables.find((cable) => cable.node === laneName(row.lane) && atItsPort(cable));
    const reached = row.ends.filter((end) => end.fate !== "lost").map((end) => laneName(end.lane));
    return first ? [first, ...this.cables.filter((cable) => cable.link === first.link && reached.includes(cable.node))] : [];
  }

  // light gives cables the colour of these packets, until the next call.
  light(rows) {
    const colours = new Map(rows.filter(isPacket).flatMap((row) => this.cablesOf(row).map((cable) => [cable, row.protocol])));
    for (const cable of this.cables) cable.line.style.setProperty("--carries", colours.has(cable) ? `var(--${colours.get(cable)}, var(--ink))` : "");
  }

  // step moves the focus with the arrow keys, and out with Escape.
  step(event) {
    const by = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") {
      event.preventDefault();
      byId("sequence").focus();
    }
    if (!by || event.altKey) return;
    event.preventDefault();
    const buttons = [...this.parts.children];
    buttons.at((buttons.indexOf(event.target) + by) % buttons.length).focus();
  }
}
