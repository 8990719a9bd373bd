// A Chart is an SVG with time along the bottom, a cursor at the selected row,
// a click to go to a moment and a drag to zoom.
class Chart {
  // box has the chart's width and height, and the plot's left, top and bottom margins.
  constructor(box, range, { onPick, onZoom }) {
    Object.assign(this, box, { range, right: box.width - 1.2 * rem(), floor: box.height - box.bottom });
    this.svg = Chart.shape("svg", "", { width: box.width, height: box.height });
    this.timeAxis();
    this.cursor = this.add("line", "cursor", { y1: this.top, y2: this.floor, visibility: "hidden" }, this.svg);
    // A nested svg clips what lies outside the range.
    const [x, width] = [this.left, Math.max(this.right - this.left, 1)];
    this.plot = this.add("svg", "", { x, width, height: box.height, viewBox: `${x} 0 ${width} ${box.height}` }, this.svg);
    this.listen(onPick, onZoom);
  }

  static shape(tag, className, attributes) {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries({ class: className, ...attributes })) node.setAttribute(name, value);
    return node;
  }

  add(tag, className, attributes, parent = this.plot) {
    return parent.appendChild(Chart.shape(tag, className, attributes));
  }

  text(words, className, x, y, anchor = "start", parent = this.svg) {
    this.add("text", className, { x, y, "text-anchor": anchor }, parent).append(words);
  }

  x(time) {
    const [from, to] = this.range;
    // Browsers misdraw coordinates that are very far out.
    return clamp(this.left + ((time - from) / (to - from)) * (this.right - this.left), -1e5, 1e5);
  }

  time(x) {
    const [from, to] = this.range;
    return from + clamp((x - this.left) / (this.right - this.left), 0, 1) * (to - from);
  }

  // roundStep returns the least of 1, 2, 5, 10 and so on that is at least least.
  static roundStep(least) {
    const power = 10 ** Math.floor(Math.log10(least));
    return [1, 2, 5, 10].find((n) => n * power >= least) * power;
  }

  static *ticks(from, to, step) {
    const first = Math.ceil(from / step);
    for (let n = 0; n < 100 && (first + n) * step <= to; n++) yield (first + n) * step;
  }

  timeAxis() {
    const [from, to] = this.range;
    const room = (this.right - this.left) / rem();
    // A narrow plot packs its labels closer, since one label alone gives no scale.
    const labels = to < 60 ? Math.max(room / 4.5, Math.min(room / 2.6, 5)) : room / 6;
    const least = (to - from) / Math.max(labels, 1);
    const clockSteps = [15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200];
    const step = least <= 10 ? Chart.roundStep(least) : clockSteps.find((s) => s >= least) ?? Chart.roundStep(least / 86400) * 86400;
    const digits = clamp(Math.ceil(-Math.log10(step)), 0, 6);
    for (const time of Chart.ticks(from, to, step)) {
      const x = this.x(time);
      const label = step >= 86400 ? `${time / 86400} d` : clock(time, digits) + (time < 60 ? " s" : "");
      this.add("line", "grid", { x1: x, x2: x, y1: this.top, y2: this.floor }, this.svg);
      if (this.bottom) this.text(label, "", x, this.floor + rem(), x > this.right - rem() ? "end" : "middle");
    }
  }

  point(time) {
    const inside = time >= this.range[0] && time <= this.range[1];
    this.cursor.setAttribute("visibility", inside ? "visible" : "hidden");
    if (inside) for (const end of ["x1", "x2"]) this.cursor.setAttribute(end, this.x(time));
    this.onPoint?.(inside ? time : undefined);
  }

  listen(onPick, onZoom) {
    const xOf = (event) => event.clientX - this.svg.getBoundingClientRect().left;
    this.svg.onpointerdown = (down) => {
      const start = xOf(down);
      if (down.button !== 0 || start < this.left) return;
      const brush = this.add("rect", "brush", { y: this.top, height: Math.max(this.floor - this.top, 0) });
      this.svg.setPointerCapture(down.pointerId);
      this.svg.onpointermove = (move) => {
        brush.setAttribute("x", Math.min(start, xOf(move)));
        brush.setAttribute("width", Math.abs(start - xOf(move)));
      };
      this.svg.onpointerup = this.svg.onpointercancel = (up) => {
        this.svg.onpointermove = this.svg.onpointerup = this.svg.onpointercancel = null;
        brush.remove();
        const [from, to] = [this.time(start), this.time(xOf(up))].sort((a, b) => a - b);
        if (up.type === "pointercancel") return;
        if (Math.abs(start - xOf(up)) < 6) onPick(from);
        else if (to - from > 1e-5) onZoom([from, to]);
      };
    };
  }

  // around returns a range with a little room at both ends.
  static around(from, to) {
    const room = Math.max(to - from, 0.01) / 60;
    return [from - room / 3, to + room];
  }
}
