// The lab's side of the page: the picture, and under it either a node or link
// with its controls, or the inspector with the selected row.

// Network is a lab.State, with a key for each node and link.
class Network {
  // The way from the far end of the network to the home, and what each part is.
  static way = {
    "node legacy": "a server that has only IPv4",
    "link ipv4": "the IPv4 internet",
    "node nat64": "translates between IPv6 and IPv4",
    "link ipv6": "from the provider to its NAT64",
    "node provider": "the provider's router, and www.example.net",
    "link access": "the link to the provider",
    "node router": "the home's router",
  };

  constructor(state) {
    Object.assign(this, state);
    for (const node of this.nodes) node.key = `node ${node.name}`;
    for (const link of this.links) link.key = `link ${link.name}`;
    this.parts = [...this.nodes, ...this.links];
    this.way = Object.keys(Network.way).map((key) => this.part(key)).filter(Boolean);
    [this.home, this.provider, this.router] = ["link lan", "node provider", "node router"].map((key) => this.part(key));
  }

  part(key) {
    return this.parts.find((part) => part.key === key);
  }

  describe(part) {
    if (part === this.home) return "the home's link";
    return Network.way[part.key] ?? (part.kind === "linux" ? "the machine that your shell runs on" : `a host: ${Controls.modes[part.mode]}`);
  }
}

class Lab {
  network = null;
  chosen = ""; // the key of a part
  controls = new Map(); // by key
  lastLit = 0; // the index of the last row that the cables have shown
  lastAction = Promise.resolve();
  picture = new Picture((key) => this.choose(key), () => this.askForHost());
  facts = new Facts();

  constructor() {
    this.partTab = make("button", { id: "tab-part", className: "tab", onclick: () => this.turn(false) });
    this.rowTab = make("button", { id: "tab-row", className: "tab", onclick: () => this.turn(true) }, "Selected row");
    this.about = make("span", { id: "about" });
    this.slot = element("div");
    this.panel = make("div", { id: "part", tabIndex: -1, onkeydown: (event) => this.press(event) }, this.slot, this.facts.node);
    const tabs = element("nav", "", this.partTab, this.about, this.rowTab);
    const main = document.querySelector("main");
    main.prepend(make("section", { id: "lab", ariaLabel: "The lab" }, this.picture.node, tabs, this.panel, byId("inspector")));
    document.body.classList.add("lab");
    byId("title").textContent = "sixstack lab"; // the picture says the rest, and the header needs the room
    run.leftmost = ["nat64", "legacy"]; // as in the picture
    this.addKeys();
    inspector.onShow = (row) => this.turn(Boolean(row));
    live.watchers.push({ path: "state", show: (state) => this.show(new Network(state)) });
    live.listeners.push(() => this.controls.forEach(({ node }) => (node.disabled = live.ended)));
    this.turn(false);
  }

  addKeys() {
    keys.n = () => this.picture.buttons.get(this.chosen)?.focus();
    const help = (key, text) => [element("dt", "", element("kbd", "", key)), element("dd", "", text)];
    document.querySelector("#help dl").append(...help("n", "to the network: arrows move, Enter opens a node's or link's controls, Esc returns"));
  }

  // press leaves the keys that scroll to the panel.
  press(event) {
    if (event.key === "Escape") keys.n();
    if (/^(Arrow|Page|Escape)/.test(event.key)) event.stopPropagation();
  }

  show(network) {
    this.network = network;
    for (const key of this.controls.keys()) if (!network.part(key)) this.controls.delete(key);
    const gone = !network.part(this.chosen);
    const hadFocus = byId("lab").contains(document.activeElement);
    if (gone) this.chosen = (network.nodes.find((node) => node.kind === "host") ?? network.home).key;
    this.draw();
    if (hadFocus && document.activeElement === document.body) keys.n();
    const recent = run.rows.slice(-50).filter((row) => row.index > this.lastLit && passes(row));
    this.lastLit = run.rows.at(-1)?.index ?? 0;
    if (!sequence.selected) this.picture.light(recent);
  }

  draw() {
    const { network, chosen } = this;
    const part = network.part(chosen);
    if (!this.controls.has(chosen)) this.controls.set(chosen, new Controls(part, network, (action) => this.act(action)));
    const controls = this.controls.get(chosen);
    controls.node.disabled = live.ended;
    controls.show(part, network);
    arrange(this.slot, [controls.node]);
    this.picture.show(network, chosen);
    this.facts.show(part, network);
    setText(this.partTab, part.name);
    setText(this.about, network.describe(part));
  }

  // turn shows the selected row, or else the chosen part.
  turn(toRow) {
    this.panel.hidden = this.rowTab.ariaPressed = toRow;
    byId("inspector").hidden = this.partTab.ariaPressed = !toRow;
    this.rowTab.hidden = !sequence.selected;
    this.picture.light(sequence.selected ? [sequence.selected] : []);
  }

  choose(key) {
    if (key !== this.chosen) this.panel.scrollTop = 0;
    this.chosen = key;
    this.turn(false);
    this.draw();
    this.panel.focus(); // so that Tab leads to its controls
  }

  askForHost() {
    this.choose(this.network.home.key);
    const name = this.slot.querySelector("[name=name]");
    name.focus();
    name.select();
  }

  // act waits for the action before, which a second connection could overtake.
  act(action) {
    return (this.lastAction = this.lastAction.catch(reportError).then(() => this.post(action)));
  }

  // post returns why an action was refused, or nothing. The page then follows its consequences.
  async post(action) {
    const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(action) };
    try {
      const response = await fetch(Live.url("do"), { ...request, signal: AbortSignal.timeout(Live.patience) });
      if (!response.ok) return (await response.text()).trim();
    } catch {
      return "The lab does not answer. It may have ended.";
    }
    live.outdated = true;
    live.follow();
    return "";
  }
}

const lab = new Lab();
