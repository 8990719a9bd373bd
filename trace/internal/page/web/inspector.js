// The panel that explains the selected row: why, then the fields, then the bytes.
class Inspector {
  fields = [];
  cells = [];
  chosen = -1;
  // The layers that the reader has opened or closed stay so from packet to packet.
  opened = new Map();

  show(row) {
    this.showSummary(row);
    byId("bytes").hidden = !row?.bytes;
    const bytes = Uint8Array.from(atob(row?.bytes ?? ""), (c) => c.charCodeAt(0));
    this.showBytes(bytes, row?.size);
    this.showFields(row?.fields ?? [], bytes);
    this.onShow?.(row);
  }

  showSummary(row) {
    byId("summary").className = row?.tone ?? row?.protocol ?? "";
    byId("summary").replaceChildren(...(row ? Inspector.summary(row).filter(Boolean) : []));
  }

  static summary(row) {
    const via = row.via && row.via !== laneName(row.lane) ? ` on ${row.via}` : "";
    const where = (...text) => element("p", "where", ...text);
    const title = element("h2", "", row.title);
    if (row.kind === "note") return [title, where(`at ${clock(row.time)}`)];
    if (row.kind === "gap") return [title, where(`${leftOut(row)} from ${clock(row.time)} on. The network carried them all.`)];
    if (row.kind === "event") return [title, where(`${laneName(row.lane)}${via}, at ${clock(row.time)}`), Inspector.why("Why", row.why)];
    const fates = Inspector.fates(row);
    return [
      title,
      row.details && element("p", "", row.details.join(", ")),
      where(`Packet ${number(row.number)}, ${row.size} bytes, from ${laneName(row.lane)}${via} at ${clock(row.time)}. `, fates.good),
      fates.bad && element("p", "fate", fates.bad),
      row.problem && element("p", "fate", `Damaged: ${row.problem}.`),
      Inspector.why("Why it was sent", row.why),
    ];
  }

  static fates(row) {
    const sentence = (fate, start) => {
      const ends = row.ends.filter((end) => end.fate === fate);
      const names = ends.map((end) => laneName(end.lane) + (end.after ? ` after ${span(end.after)}` : ""));
      return ends.length ? `${start} ${names.join(", ")}. ` : "";
    };
    const good = (row.group ? `Multicast to ${row.group}. ` : "") + sentence("received", "Received by") +
      sentence("addressed", "Addressed to") + sentence("travelling", run.live ? "On its way to" : "The run ended while it was on its way to") +
      (row.ends.length ? "" : "No node on this page is known to listen.");
    return { good, bad: sentence("lost", "Lost: it never reached") };
  }

  // why links each "RFC 4861 §7.2.2" to its section. Only digits and dots from
  // the text go into the address.
  static why(heading, text) {
    if (!text) return null;
    const parts = text.split(/(RFC \d+(?: §\d+(?:\.\d+)*)?)/).map((part, i) => {
      if (i % 2 === 0) return part;
      const [rfc, section] = part.match(/\d+(?:\.\d+)*/g);
      const href = `https://www.rfc-editor.org/rfc/rfc${rfc}.html${section ? "#section-" + section : ""}`;
      return Object.assign(element("a", "", part), { href, target: "_blank", rel: "noreferrer" });
    });
    return element("p", "why", element("b", "", heading), ...parts);
  }

  showBytes(bytes, size) {
    const hex = (n, width) => n.toString(16).padStart(width, "0");
    this.cells = Array.from(bytes, (byte, at) => {
      const cell = element("span", "", hex(byte, 2));
      const field = () => this.fields.findLastIndex((f) => f.a <= at && at < f.a + f.l);
      cell.onmouseenter = () => this.light(field());
      cell.onclick = () => this.choose(field());
      return cell;
    });
    const lines = [];
    for (let at = 0; at < bytes.length; at += 16) {
      lines.push(element("div", "", element("i", "", hex(at, 4)), ...this.cells.slice(at, at + 16)));
    }
    if (size > bytes.length) lines.push(element("p", "", `and ${number(size - bytes.length)} bytes that the page does not keep`));
    byId("bytes").replaceChildren(...lines);
    byId("bytes").onmouseleave = byId("fields").onmouseleave = () => this.light(this.chosen);
  }

  // A field has a depth d, a name n, a value v, and l bytes at a.
  showFields(fields, bytes) {
    const main = fields.findLastIndex((f, i) => f.d === 0 && fields[i + 1]?.d > 0);
    const parents = [];
    this.fields = fields.map((f, i) => {
      parents[f.d] = i;
      const value = f.n === "Data" ? f.v + Inspector.preview(bytes.subarray(f.a, f.a + f.l)) : f.v;
      const node = element("div", f.d === 0 ? "field layer" : "field", element("span", "", f.n), element("span", "", value));
      const isGroup = fields[i + 1]?.d > f.d;
      node.onmouseenter = () => this.light(i);
      node.onclick = () => (isGroup ? this.toggle(i) : this.choose(i));
      const open = f.d > 0 || (this.opened.get(f.n) ?? i === main);
      return { ...f, node: styled(node, { "--depth": f.d }), parent: parents[f.d - 1], isGroup, open };
    });
    byId("fields").replaceChildren(...this.fields.map((f) => f.node));
    byId("fields").scrollTop = 0;
    this.choose(main);
  }

  // preview shows the start of data that is text.
  static preview(bytes) {
    const text = String.fromCharCode(...bytes.subarray(0, 40));
    return /^[\x20-\x7e\r\n\t]+$/.test(text) ? ` ${JSON.stringify(text)}` : "";
  }

  toggle(i) {
    const field = this.fields[i];
    field.open = !field.open;
    if (field.d === 0) this.opened.set(field.n, field.open);
    this.choose(i);
  }

  step(by) {
    this.choose(clamp(this.chosen + by, 0, this.fields.length - 1));
  }

  // choose lights a field until another is chosen, and brings it into view.
  choose(i) {
    this.chosen = i;
    for (let f = this.fields[this.fields[i]?.parent]; f; f = this.fields[f.parent]) f.open = true;
    for (const f of this.fields) {
      const parent = this.fields[f.parent];
      f.node.hidden = parent ? parent.node.hidden || !parent.open : false;
      if (f.isGroup) f.node.ariaExpanded = f.open;
    }
    this.light(i);
    Inspector.reach(byId("fields"), this.fields[i]?.node);
    this.reachBytes(this.fields[i]);
  }

  light(i) {
    const field = this.fields[i];
    this.fields.forEach((f) => f.node.classList.toggle("lit", f === field));
    this.cells.forEach((cell, at) => cell.classList.toggle("lit", Boolean(field) && field.a <= at && at < field.a + field.l));
    if (byId("fields").matches(":hover")) this.reachBytes(field);
  }

  reachBytes(field) {
    if (!field) return;
    Inspector.reach(byId("bytes"), this.cells[Math.min(field.a + field.l, this.cells.length) - 1]);
    Inspector.reach(byId("bytes"), this.cells[field.a]);
  }

  // reach scrolls one box, where scrollIntoView would move the whole page too.
  static reach(box, node) {
    if (!node) return;
    const [outer, inner] = [box.getBoundingClientRect(), node.getBoundingClientRect()];
    box.scrollTop += clamp(0, inner.bottom - outer.bottom + 4, inner.top - outer.top - 4);
  }
}
