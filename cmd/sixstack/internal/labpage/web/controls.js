// What the student can do to one node or link. Each form sends one lab.Action.
class Controls {
  static modes = { auto: "as M and O say", slaac: "SLAAC only", stateless: "stateless DHCPv6", stateful: "stateful DHCPv6" };

  // Each follower brings something up to date with a part and its network.
  followers = [];

  constructor(part, network, act) {
    this.act = act;
    this.error = make("p", { className: "error", role: "alert" });
    const forms = part.ports ? this.ofNode(part, network) : this.ofLink(part, network);
    this.node = make("fieldset", { className: "controls", ariaLabel: `Change ${part.name}` }, ...forms, this.error);
  }

  show(part, network) {
    for (const follow of this.followers) follow(part, network);
  }

  // send reports whether the action was done, and if not, shows why.
  async send(action) {
    setText(this.error, "");
    const refusal = await this.act(action);
    setText(this.error, refusal);
    if (refusal) this.error.scrollIntoView({ block: "nearest" });
    return !refusal;
  }

  button(text, action) {
    return make("button", { type: "button", onclick: () => this.send(action()) }, text);
  }

  // toggle is a button whose text and action depend on the state.
  toggle(choose) {
    let action;
    const button = this.button("", () => action);
    this.followers.push((part, network) => {
      const [text, next] = choose(part, network);
      setText(button, text);
      action = next;
    });
    return button;
  }

  form(verb, text, fields, values) {
    const form = make("form", { name: verb }, ...fields.map((field) => field.node), element("button", "", text));
    form.onsubmit = async (event) => {
      event.preventDefault();
      const sent = fields.map((field) => field.value);
      if (!(await this.send({ verb, ...values() }))) return;
      // What has been typed meanwhile stays.
      for (const field of fields.filter((field, i) => field.value === sent[i])) field.edited = false;
    };
    return form;
  }

  ofLink(link, network) {
    return [this.impair(link), link === network.home && this.addHost()];
  }

  ofNode(node, network) {
    const remove = node.removable && this.button("Remove", () => ({ verb: "remove-host", node: node.name }));
    const buttons = element("div", "", ...node.ports.map((_, i) => this.cable(i)), remove);
    if (node === network.provider) return [this.renumber(), this.ping(node), buttons];
    if (node === network.router) return [this.flags(), this.lifetime(), this.ping(node), buttons];
    if (network.way.includes(node)) return [buttons];
    buttons.append(this.twin(node));
    return node.kind === "linux" ? [buttons] : [this.ping(node), this.download(node), buttons];
  }

  twin(node) {
    const name = Field.text("", "name", "name");
    name.input.ariaLabel = "The twin's name, if it is to have one of your choice";
    const form = this.form("add-twin", "Add a twin", [name], () => ({ node: node.name, name: name.value }));
    form.lastChild.title = "A new host that claims this one's address";
    return form;
  }

  cable(i) {
    return this.toggle(({ name, ports }) => {
      const { link, plugged } = ports[i];
      const cable = ports.length > 1 ? `the cable to ${link}` : "the cable";
      return [`${plugged ? "Pull" : "Plug in"} ${cable}`, { verb: plugged ? "pull" : "plug", node: name, link }];
    });
  }

  target(label, preferred) {
    const target = new Target(label, preferred);
    this.followers.push((node, network) => target.follow(network.nodes.filter((other) => other !== node && other.name !== "nat64")));
    return target;
  }

  ping(node) {
    const target = this.target("to", (other) => other.kind === "host");
    const size = Field.number("", "size", "bytes", { value: 56, min: 1, ariaLabel: "Bytes in a ping" });
    const count = Field.number("", "count", "times", { value: 3, min: 1, className: "short", ariaLabel: "How many pings" });
    const values = () => ({ node: node.name, target: target.value, size: size.value, count: count.value });
    return this.form("ping", "Ping", [target, size, count], values);
  }

  download(node) {
    const target = this.target("from", (other) => other.name === "provider");
    const size = Field.number("", "size", "kB", { value: 200, min: 1, ariaLabel: "Kilobytes to download" });
    const congestion = Field.choice("", "congestion", { cubic: "CUBIC", reno: "Reno", bbr: "BBR" });
    congestion.input.ariaLabel = "The sender's congestion control";
    const values = () => ({ node: node.name, target: target.value, size: 1000 * size.value, congestion: congestion.value });
    return this.form("download", "Download", [target, size, congestion], values);
  }

  flags() {
    const flag = (name, text, title) => {
      const box = make("input", { type: "checkbox", name });
      let sending = 0;
      box.onchange = async () => {
        sending++;
        await this.send({ verb: "set-flags", [name]: box.checked });
        sending--;
      };
      this.followers.push((_, network) => sending || (box.checked = network[name]));
      return make("label", { title }, box, text);
    };
    return element("div", "",
      flag("managed", "M flag", "Managed: hosts are to ask DHCPv6 for addresses"),
      flag("other", "O flag", "Other: hosts are to ask DHCPv6 for name servers and the like"),
      this.toggle((_, network) => (network.dhcp_server ? ["Stop the DHCPv6 server", { verb: "stop-dhcp" }] : ["Start the DHCPv6 server", { verb: "start-dhcp" }])));
  }

  lifetime() {
    const lifetime = Field.number("Valid lifetime", "lifetime", "seconds", { min: 1 });
    this.followers.push((_, network) => lifetime.follow(network.lifetime));
    return this.form("set-lifetime", "Set", [lifetime], () => ({ lifetime: lifetime.value }));
  }

  renumber() {
    const [prefix, now] = [Field.text("to", "prefix", "the next /48"), element("code")];
    this.followers.push((_, network) => setText(now, network.prefix));
    return this.form("renumber", "Renumber", [{ node: now }, prefix], () => ({ prefix: prefix.value }));
  }

  impair(link) {
    const fields = {
      loss: Field.number("Loss", "loss", "%", { step: "any", className: "short" }),
      delay: Field.number("Delay", "delay", "ms", { step: "any" }),
      mtu: Field.number("MTU", "mtu"),
    };
    const entries = Object.entries(fields);
    this.followers.push((link) => entries.forEach(([name, field]) => field.follow(link[name])));
    // What was not edited is left to other tabs, and out of the caption.
    const sent = () => (entries.some(([, field]) => field.edited) ? entries.filter(([, field]) => field.edited) : entries);
    const values = () => ({ link: link.name, ...Object.fromEntries(sent().map(([name, field]) => [name, field.value])) });
    return this.form("set-link", "Set", Object.values(fields), values);
  }

  addHost() {
    const name = Field.text("Name", "name", "");
    const mode = Field.choice("", "mode", Controls.modes);
    mode.input.ariaLabel = "How the host gets its addresses";
    this.followers.push((_, network) => {
      const free = (candidate) => !network.nodes.some((node) => node.name === candidate);
      let n = 1;
      while (!free(`host${n}`)) n++;
      name.follow(`host${n}`);
    });
    return this.form("add-host", "Add host", [name, mode], () => ({ name: name.value, mode: mode.value }));
  }
}
