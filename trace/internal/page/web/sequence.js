// The sequence diagram. Only the rows near the window exist in the document, so
// it scrolls as quickly with 20,000 packets as with 20.
class Sequence {
  static heights = { packet: 2.6, event: 1.85, note: 2.6, gap: 2 }; // in rem
  static pause = 2; // seconds of silence that get a rule across the diagram

  rows = [];
  tops = [0];
  captions = []; // the positions of notes
  packets = 0;
  drawn = new Map();
  laneButtons = new Map();
  selected = null;
  revealing = false;
  following = false; // the view stays at the end
  scrolledTo = 0; // where the page itself last put the view

  constructor(onSelect, onLane) {
    Object.assign(this, { onSelect, onLane, view: byId("sequence") });
    this.setLanes();
    this.view.onscroll = () => {
      this.noticeScroll();
      this.draw();
    };
    new ResizeObserver(() => this.show(this.rows)).observe(this.view);
  }

  setLanes() {
    styled(this.view, { "--lanes": run.lanes.size });
    this.laneButtons = new Map([...run.lanes.values()].map((lane) => {
      const button = this.laneButtons.get(lane.index) ?? element("button");
      button.replaceChildren(element("b", "", lane.name), element("small", "", lane.note));
      button.className = lane.left ? "lane left" : "lane";
      button.title = `${lane.name} ${lane.left ? "has left" : lane.note}`;
      button.onclick = () => this.onLane(lane.index);
      return [lane.index, styled(button, { left: `${Sequence.x(lane.index)}%` })];
    }));
    arrange(byId("lanes").firstElementChild, [...this.laneButtons.values()]);
    byId("lifelines").replaceChildren(...[...run.lanes.keys()].map((lane) => Sequence.at(Sequence.x(lane), "lifeline")));
  }

  // x is where a lane is, in percent of the width.
  static x(lane) {
    return Sequence.column(run.lanes.get(lane).column);
  }

  static column(n) {
    const count = run.lanes.size;
    const margin = Math.min(50 / count, 12);
    return count === 1 ? margin : margin + (n * (100 - 2 * margin)) / (count - 1);
  }

  static at(x, className, ...children) {
    return styled(element("div", className, ...children), { left: `${x}%` });
  }

  // beside puts text next to x, on the given side, as far as there is room.
  static beside(x, rightward, node) {
    const from = rightward ? x : 100 - x;
    return styled(node, { [rightward ? "left" : "right"]: `${from}%`, "max-width": `calc(${100 - from}% - 1rem)` });
  }

  // show lays out all rows anew. The one at the top of the view stays there.
  show(rows) {
    const top = this.at(this.view.scrollTop);
    const [anchor, offset] = [this.view.scrollTop > 0 && this.rows[top], this.view.scrollTop - this.tops[top]];
    Object.assign(this, { rows: [], tops: [rem() / 2], captions: [], packets: 0 });
    byId("rows").replaceChildren();
    this.drawn.clear();
    this.layOut(rows);
    if (anchor && !this.following) this.scrollTo(this.tops[this.position(anchor)] + offset);
    this.draw();
  }

  // append adds rows at the end, and draws again those that changed.
  append(rows, changed) {
    for (const i of changed.map((row) => this.position(row))) {
      this.drawn.get(i)?.remove();
      this.drawn.delete(i);
    }
    this.layOut(rows);
    this.draw();
  }

  layOut(rows) {
    const unit = rem();
    for (const row of rows) {
      const i = this.rows.push(row) - 1;
      const height = Sequence.heights[row.kind] + (this.silence(i) ? 0.6 : 0);
      this.tops.push(this.tops[i] + Math.round(height * unit));
      if (row.kind === "note") this.captions.push(i);
      if (isPacket(row)) this.packets++;
    }
    this.noticeScroll(); // its event may still be on the way
    byId("sheet").style.height = `${this.tops.at(-1) + unit}px`;
    if (this.following) this.scrollTo(this.view.scrollHeight);
  }

  scrollTo(y) {
    this.view.scrollTop = y;
    this.scrolledTo = this.view.scrollTop;
  }

  follow() {
    this.following = true;
    this.scrollTo(this.view.scrollHeight);
    this.draw();
  }

  // noticeScroll stops following when the reader has left the end, and starts again on return.
  noticeScroll() {
    const { scrollTop, scrollHeight, clientHeight } = this.view;
    if (!run.live || Math.abs(scrollTop - this.scrolledTo) < 2) return;
    this.following = scrollTop + clientHeight >= scrollHeight - 4 && !this.selected;
    this.scrolledTo = scrollTop;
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

  has(row) {
    return this.rows[this.position(row)] === row;
  }

  // at returns the position of the row at a height.
  at(y) {
    return firstIndex(this.rows.length, (i) => this.tops[i + 1] > y);
  }

  // lastInView returns the position of the last row that is whole on the screen.
  lastInView() {
    return this.at(this.view.scrollTop + this.view.clientHeight - byId("lanes").offsetHeight) - 1;
  }

  // captionAbove returns the latest caption that has left the view, unless the next is at its top.
  captionAbove() {
    const top = this.at(this.view.scrollTop + rem());
    const next = firstIndex(this.captions.length, (i) => this.captions[i] >= top);
    return this.captions[next] <= top + 1 ? null : this.rows[this.captions[next - 1]];
  }

  select(row) {
    this.selected = row;
    this.view.removeAttribute("aria-activedescendant");
    if (row) {
      this.following = false;
      const i = this.position(row);
      const height = this.view.clientHeight - byId("lanes").offsetHeight;
      const context = Math.min(4 * rem(), height / 4);
      const wanted = clamp(this.view.scrollTop, this.tops[i + 1] + context - height, this.tops[i] - context);
      const far = Math.abs(wanted - this.view.scrollTop) > height / 2;
      this.scrollTo(far ? this.tops[i] - height / 2 : wanted);
      this.reachLane(row);
      this.view.setAttribute("aria-activedescendant", `row-${row.index}`);
    }
    this.draw();
  }

  // reachLane scrolls sideways to where a row starts, if there are more lanes than fit.
  reachLane(row) {
    if (!hasLane(row)) return;
    const lane = this.laneButtons.get(row.lane)?.getBoundingClientRect();
    const { left } = this.view.getBoundingClientRect();
    if (lane?.left < left) this.view.scrollLeft += lane.left - left - 8 * rem(); // with the times, if they are near
    else if (lane) this.view.scrollLeft += Math.max(lane.right + 4 - left - this.view.clientWidth, 0);
  }

  draw() {
    const first = this.at(this.view.scrollTop - 200);
    const end = this.at(this.view.scrollTop + this.view.clientHeight + 200);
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
    this.onDraw?.();
  }

  row(i) {
    const row = this.rows[i];
    const gap = this.silence(i);
    const node = element("div", `row ${row.kind} ${row.tone ?? row.protocol ?? ""}`,
      element("span", "time", clock(row.time)), element("div", "stage", ...this[row.kind](row)));
    if (gap) {
      node.classList.add("pause");
      node.append(element("span", "silence", `${span(gap)} later`));
    }
    node.id = `row-${row.index}`;
    node.role = "option";
    node.onclick = () => this.onSelect(row);
    return styled(node, { top: `${this.tops[i]}px`, height: `${this.tops[i + 1] - this.tops[i]}px` });
  }

  note(row) {
    return [element("div", row.title.length > 60 ? "caption long" : "caption", row.title)];
  }

  gap(row) {
    return [element("div", "caption omitted", `${row.title}: ${leftOut(row)}`)];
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
      const to = from + (rightward ? 1 : -1) * Math.min(16, 45 / run.lanes.size);
      parts.push(Sequence.shaft(row.group ? "group" : "", from, to), Sequence.at(to, "stop", "○"));
    }
    // The label runs toward the middle, where there is room, from the arrow's outer end.
    const start = (rightward ? Math.min : Math.max)(from, ...ends.map((end) => Sequence.x(end.lane)));
    const label = element("div", "label",
      element("b", "", row.title),
      row.lost && element("em", "", "lost"),
      row.problem && element("em", "", "damaged"),
      brief(row.details?.join(", ") ?? (row.group ? `to ${row.group}` : "")));
    const slide = styled(element("div", rightward ? "slide" : "slide leftward", label), { "--start": `${rightward ? start : 100 - start}%` });
    return [slide, ...parts, Sequence.at(from, "origin")];
  }

  static arrow(row, from, end) {
    const to = Sequence.x(end.lane);
    const kind = row.group ? "group" : "";
    if (end.fate === "received" || end.fate === "addressed") {
      const shaft = styled(Sequence.shaft(kind, from, to), { [to < from ? "margin-left" : "margin-right"]: ".5rem" });
      return [shaft, Sequence.at(to, to < from ? "head left" : "head")];
    }
    const short = to + (Math.sign(from - to) * (Sequence.column(1) - Sequence.column(0))) / 3;
    if (end.fate === "lost") return [Sequence.shaft("lost", from, short), Sequence.at(short, "stop lost", "✕")];
    return [Sequence.shaft(kind, from, short), Sequence.at(short, "stop", "…")];
  }

  static shaft(kind, a, b) {
    return styled(Sequence.at(Math.min(a, b), `shaft ${kind}`), { right: `${100 - Math.max(a, b)}%` });
  }
}

const leftOut = (gap) => `${number(gap.size)} row${gap.size === 1 ? " is" : "s are"} left out`;

// brief leaves the RFC and the middle of long addresses to the inspector.
function brief(text) {
  const shorten = (address) => (address.length > 22 ? address.replace(/(?:\w+:){1,3}(?=\w+$)/, "…") : address);
  return text.replace(/ ?\(RFC [^)]*\)$/, "").replace(" -> ", " → ").replace(/\b[\da-f]{4}(?::[\da-f]{0,4}){4,7}\b/g, shorten);
}
