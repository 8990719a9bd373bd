// The sequence diagram. Only the rows near the window exist in the document, so
// it scrolls as quickly with 20,000 packets as with 20.
class Sequence {
  static heights = { packet: 2.6, event: 1.85, note: 2.6 }; // in rem
  static pause = 2; // seconds of silence that get a rule across the diagram

  rows = [];
  tops = [0];
  drawn = new Map();
  selected = null;
  revealing = false;

  constructor(onSelect, onLane) {
    this.onSelect = onSelect;
    this.view = styled(byId("sequence"), { "--lanes": run.lanes.length });
    this.laneButtons = run.lanes.map((lane, index) => {
      const button = element("button", "lane", element("b", "", lane.name), element("small", "", lane.note));
      button.title = `${lane.name} ${lane.note}`;
      button.onclick = () => onLane(index);
      byId("lifelines").append(Sequence.at(Sequence.x(index), "lifeline"));
      return styled(button, { left: `${Sequence.x(index)}%` });
    });
    byId("lanes").append(element("div", "", ...this.laneButtons));
    this.view.onscroll = () => this.draw();
    new ResizeObserver(() => this.show(this.rows)).observe(this.view);
  }

  // x is where a lane is, in percent of the width.
  static x(lane) {
    const count = run.lanes.length;
    const margin = Math.min(50 / count, 12);
    return count === 1 ? margin : margin + (lane * (100 - 2 * margin)) / (count - 1);
  }

  static at(x, className, ...children) {
    return styled(element("div", className, ...children), { left: `${x}%` });
  }

  // beside puts text next to x, on the given side, as far as there is room.
  static beside(x, rightward, node) {
    const from = rightward ? x : 100 - x;
    return styled(node, { [rightward ? "left" : "right"]: `${from}%`, "max-width": `calc(${100 - from}% - 1rem)` });
  }

  show(rows) {
    const unit = rem();
    this.rows = rows;
    this.tops = [unit / 2];
    rows.forEach((row, i) => {
      const height = Sequence.heights[row.kind] + (this.silence(i) ? 0.6 : 0);
      this.tops.push(this.tops[i] + Math.round(height * unit));
    });
    byId("sheet").style.height = `${this.tops.at(-1) + unit}px`;
    byId("rows").replaceChildren();
    this.drawn.clear();
    this.draw();
  }

  // silence returns the time before a row, if that is long enough to point out.
  silence(i) {
    const gap = i > 0 ? this.rows[i].time - this.rows[i - 1].time : 0;
    return gap >= Sequence.pause ? gap : 0;
  }

  // position returns where a row is, or would be, among those that are shown.
  position(row) {
    return firstIndex(this.rows.length, (i) => this.rows[i].index >= row.index);
  }

  select(row) {
    this.selected = row;
    if (row) {
      const i = this.position(row);
      const height = this.view.clientHeight - byId("lanes").offsetHeight;
      const context = Math.min(4 * rem(), height / 4);
      const wanted = clamp(this.view.scrollTop, this.tops[i + 1] + context - height, this.tops[i] - context);
      const far = Math.abs(wanted - this.view.scrollTop) > height / 2;
      this.view.scrollTop = far ? this.tops[i] - height / 2 : wanted;
      this.view.setAttribute("aria-activedescendant", `row-${row.index}`);
    }
    this.draw();
  }

  draw() {
    const at = (y) => firstIndex(this.rows.length, (i) => this.tops[i + 1] > y);
    const first = at(this.view.scrollTop - 200);
    const end = at(this.view.scrollTop + this.view.clientHeight + 200);
    for (const [i, node] of this.drawn) {
      if (i >= first && i < end) continue;
      node.remove();
      this.drawn.delete(i);
    }
    for (let i = first; i < end; i++) {
      if (!this.drawn.has(i)) this.drawn.set(i, byId("rows").appendChild(this.row(i)));
      this.drawn.get(i).ariaSelected = this.rows[i] === this.selected;
      this.drawn.get(i).classList.toggle("later", this.revealing && this.rows[i].index > this.selected?.index);
    }
  }

  row(i) {
    const row = this.rows[i];
    const gap = this.silence(i);
    const node = element("div", `row ${row.kind} ${row.tone ?? row.protocol ?? ""}`,
      element("span", "time", clock(row.time)), element("div", "stage", ...this[row.kind](row)));
    if (gap) {
      node.classList.add("pause");
      node.append(element("span", "gap", `${span(gap)} later`));
    }
    node.id = `row-${row.index}`;
    node.role = "option";
    node.onclick = () => this.onSelect(row);
    return styled(node, { top: `${this.tops[i]}px`, height: `${this.tops[i + 1] - this.tops[i]}px` });
  }

  note(row) {
    return [element("div", "caption", row.title)];
  }

  event(row) {
    const x = Sequence.x(row.lane);
    const pill = element("div", "pill", element("b", "", brief(row.title)), brief(row.why ?? ""));
    return [Sequence.at(x, "knot"), Sequence.beside(x, x <= 50, pill)];
  }

  packet(row) {
    const from = Sequence.x(row.lane);
    const ends = row.ends.filter((end) => end.lane !== row.lane);
    const parts = ends.flatMap((end) => Sequence.arrow(row, from, end));
    const rightward = from <= 50;
    if (ends.length === 0) {
      const to = from + (rightward ? 1 : -1) * Math.min(16, 45 / run.lanes.length);
      parts.push(Sequence.shaft(row.group ? "group" : "", from, to), Sequence.at(to, "stop", "○"));
    }
    // The label runs toward the middle, where there is room, from the arrow's outer end.
    const start = (rightward ? Math.min : Math.max)(from, ...ends.map((end) => Sequence.x(end.lane)));
    const label = element("div", "label",
      element("b", "", row.title),
      row.lost && element("em", "", "lost"),
      row.problem && element("em", "", "damaged"),
      brief(row.details?.join(", ") ?? (row.group ? `to ${row.group}` : "")));
    return [Sequence.beside(start, rightward, label), ...parts, Sequence.at(from, "origin")];
  }

  static arrow(row, from, end) {
    const to = Sequence.x(end.lane);
    const kind = row.group ? "group" : "";
    if (end.fate === "received" || end.fate === "addressed") {
      const shaft = styled(Sequence.shaft(kind, from, to), { [to < from ? "margin-left" : "margin-right"]: ".5rem" });
      return [shaft, Sequence.at(to, to < from ? "head left" : "head")];
    }
    const short = to + (Math.sign(from - to) * (Sequence.x(1) - Sequence.x(0))) / 3;
    if (end.fate === "lost") return [Sequence.shaft("lost", from, short), Sequence.at(short, "stop lost", "✕")];
    return [Sequence.shaft(kind, from, short), Sequence.at(short, "stop", "…")];
  }

  static shaft(kind, a, b) {
    return styled(Sequence.at(Math.min(a, b), `shaft ${kind}`), { right: `${100 - Math.max(a, b)}%` });
  }
}

// brief leaves the RFC and the middle of long addresses to the inspector.
function brief(text) {
  const shorten = (address) => (address.length > 22 ? address.replace(/(?:\w+:){3}(?=\w+$)/, "…") : address);
  return text.replace(/ ?\(RFC [^)]*\)$/, "").replace(" -> ", " → ").replace(/\b[\da-f]{4}(?::[\da-f]{0,4}){4,7}\b/g, shorten);
}
