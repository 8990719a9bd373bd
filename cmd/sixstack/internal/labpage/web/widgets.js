// Parts of the lab's panel. Each is made once and then brought up to date, so that
// the focus, a selected text and half-typed input outlive every update.

const make = (tag, properties, ...children) => Object.assign(element(tag, "", ...children), properties);

// A Field is an input with its label. It follows the network, except while it
// holds something that the student has typed and not yet sent.
class Field {
  edited = false;

  constructor(label, input, unit) {
    this.input = input;
    this.node = element("label", "", label, input, unit);
    input.addEventListener("input", () => (this.edited = true));
  }

  static number(label, name, unit, properties) {
    return new Field(label, make("input", { type: "number", name, min: 0, required: true, ...properties }), unit);
  }

  static text(label, name, placeholder) {
    return new Field(label, make("input", { type: "text", name, placeholder, spellcheck: false, autocomplete: "off" }));
  }

  // choice takes the text of each option by its value.
  static choice(label, name, options) {
    return new Field(label, make("select", { name }, ...Object.entries(options).map(([value, text]) => new Option(text, value))));
  }

  get value() {
    return this.input.type === "number" ? this.input.valueAsNumber : this.input.value.trim();
  }

  follow(value) {
    if (!this.edited && this.input.value !== String(value)) this.input.value = value;
  }
}

// A Target is one of the other nodes, or else any name or address.
class Target {
  options = new Map();

  constructor(label, preferred) {
    this.preferred = preferred;
    this.list = Field.choice(label, "target", {});
    this.other = Field.text("", "other-target", "name or address");
    this.other.input.ariaLabel = "Name or address";
    this.node = element("span", "target", this.list.node, this.other.node);
    this.list.input.onchange = () => this.reveal();
  }

  get value() {
    return this.list.input.value || this.other.value;
  }

  follow(nodes) {
    const names = [...nodes.map((node) => node.name), ""];
    const chosen = this.options.size > 0 && this.list.input.value;
    this.options = new Map(names.map((name) => [name, this.options.get(name) ?? new Option(name || "other…", name)]));
    arrange(this.list.input, [...this.options.values()]);
    if (!this.options.has(chosen)) this.list.input.value = nodes.findLast(this.preferred)?.name ?? names[0];
    this.reveal();
  }

  reveal() {
    this.other.node.hidden = this.list.input.value !== "";
  }
}

// A Table shows one of a node's lists. A cell is a text, or a text with a tone and a note.
class Table {
  static most = 100;

  constructor(id, headings, cellsOf) {
    this.cellsOf = cellsOf;
    this.body = element("tbody");
    this.rest = element("caption");
    const head = element("tr", "", ...headings.map((heading) => make("th", { scope: "col" }, heading)));
    this.node = make("table", { id: `table-${id}` }, this.rest, element("thead", "", head), this.body);
  }

  show(items) {
    const shown = items.slice(0, Table.most);
    while (this.body.rows.length > shown.length) this.body.deleteRow(-1);
    shown.forEach((item, i) => {
      const row = this.body.rows[i] ?? this.body.insertRow();
      this.cellsOf(item).forEach((cell, j) => {
        const { text, tone = "", note = "" } = typeof cell === "string" ? { text: cell } : cell;
        const node = row.cells[j] ?? row.appendChild(element("td", "", element("span"), element("small")));
        node.className = tone;
        setText(node.firstChild, text);
        setText(node.lastChild, note);
      });
    });
    this.node.classList.toggle("none", items.length === 0);
    setText(this.rest, items.length > shown.length ? `and ${number(items.length - shown.length)} more` : items.length ? "" : "none");
  }
}
