// The life of each address and delegated prefix, with its T1 and T2.
class Timeline {
  static states = ["tentative", "preferred", "deprecated", "duplicate"];
  static origins = { slaac: "SLAAC", dhcp: "DHCPv6", delegated: "delegated prefix", probed: "seen in a probe" };

  constructor() {
    this.load();
    // Where nothing changes during the run, what the leases promise is the story.
    byId("future").checked = !run.live && this.hasFuture && this.tracks.every((t) => !(t.changes[1]?.time <= run.end));
  }

  load() {
    // A live page draws the last hour, and so forgets addresses that ended before it.
    this.from = run.live ? Math.max(run.end - 3600, 0) : 0;
    const endedEarly = (last) => last.state === "invalid" && last.time < this.from;
    const over = ({ changes }) => changes.length === 0 || endedEarly(changes.at(-1));
    // Link-local addresses go last, since little happens to them.
    const dull = (track) => track.name.startsWith("fe80:");
    this.tracks = run.tracks.filter((t) => !over(t)).sort((a, b) => dull(a) - dull(b) || a.lane - b.lane);
    const marks = this.tracks.flatMap((t) => t.marks ?? []).filter((m) => !m.cancelled);
    this.horizon = [...this.tracks.map((t) => t.changes.at(-1)), ...marks].reduce((last, c) => Math.max(last, c.time), run.end);
    this.available = this.tracks.length > 0;
    this.hasFuture = this.horizon > run.end + 1;
  }

  legend() {
    return Timeline.states.map((state) => [state, state]);
  }

  draw(width, _height, zoom, handlers) {
    const unit = rem();
    const pitch = 2.3 * unit;
    const longest = Math.max(22, ...this.tracks.map((t) => t.name.length));
    const left = Math.min((longest * 0.5 + 1.6) * unit, width / 2);
    const end = byId("future").checked ? this.horizon : run.end;
    const range = zoom ?? Chart.around(this.from, end);
    const chart = new Chart({ width, height: this.tracks.length * pitch + 0.2 * unit, left, top: 0, bottom: 0 }, range, handlers);
    // The times are a chart of their own, which stays while the tracks scroll.
    const ruler = new Chart({ width, height: 1.4 * unit, left, top: 0, bottom: 1.4 * unit }, range, handlers);
    ruler.svg.classList.add("ruler");
    this.tracks.forEach((track, i) => {
      const y = i * pitch + unit;
      chart.text(`${laneName(track.lane).slice(0, 24)}, ${Timeline.origins[track.origin] ?? track.origin}`, "", 0.8 * unit, y);
      chart.text(track.name, "name", 0.8 * unit, y + unit);
      // Only a lease's future is known.
      Timeline.bars(chart, track, y, track.marks || track.changes.at(-1).time > run.end ? end : run.end);
      Timeline.marks(chart, track.marks ?? [], y);
    });
    if (end > run.end) {
      const x = chart.x(run.end) + 2;
      chart.add("rect", "veil", { x, width: Math.max(chart.right - x, 0), height: chart.floor });
      ruler.text("pale: the future, if nothing renews", "", 0.8 * unit, unit);
    }
    return [chart, ruler];
  }

  static bars(chart, track, y, end) {
    const unit = rem();
    const bars = track.changes.map((change, i) => {
      const until = track.changes[i + 1]?.time ?? Math.max(end, change.time + 1e-6);
      const x = Math.max(chart.x(change.time), chart.left - 10);
      return { ...change, until, x, width: Math.min(chart.x(Math.min(until, end)), chart.right) - x };
    });
    const shown = bars.filter((bar) => bar.state !== "invalid" && bar.until > Math.max(bar.time, chart.range[0]) && bar.time <= end);
    // A second of DAD in hours of lease must still show, so it goes on top.
    for (const bar of shown.sort((a, b) => (a.state === "tentative") - (b.state === "tentative"))) {
      const rect = chart.add("rect", `bar ${bar.state}`, { x: bar.x, y, width: Math.max(bar.width, 0.3 * unit), height: 1.15 * unit, rx: 2 });
      chart.add("title", "", {}, rect).append(`${bar.state} from ${clock(bar.time)}, for ${span(bar.until - bar.time)}`);
      if (bar.width > (bar.state.length * 0.55 + 1) * unit) {
        chart.text(bar.state, "on-bar", Math.max(bar.x, chart.left) + 0.6 * unit, y + 0.85 * unit, "start", chart.plot);
      }
    }
  }

  // marks names as many as fit, those that were reached first, and says at the
  // edge when the next ones come.
  static marks(chart, marks, y) {
    const unit = rem();
    const ahead = marks.filter((m) => !m.cancelled && m.time > chart.range[1]).slice(0, 2);
    const crowded = marks.some((m) => m.time >= chart.range[0] && m.time <= chart.range[1] && chart.x(m.time) > chart.right - 16 * unit);
    if (ahead.length > 0 && !crowded) {
      chart.text(ahead.map((m) => `${m.name} at ${clock(m.time, 0)}`).join(", ") + " →", "mark-ahead", chart.right, y - 0.25 * unit, "end");
    }
    const named = [];
    const visible = marks.filter((m) => m.time >= chart.range[0] && m.time <= chart.range[1]);
    for (const mark of visible.sort((a, b) => Boolean(a.cancelled) - Boolean(b.cancelled))) {
      const x = chart.x(mark.time);
      if (named.some((other) => Math.abs(other - x) < 3)) continue;
      const group = chart.add("g", mark.cancelled ? "cancelled" : "", {});
      chart.add("title", "", {}, group).append(`${mark.name} at ${clock(mark.time)}${mark.cancelled ? ", not reached" : ""}`);
      chart.add("line", "mark", { x1: x, x2: x, y1: y - 0.2 * unit, y2: y + 1.15 * unit }, group);
      if (named.every((other) => Math.abs(other - x) > 1.3 * unit)) {
        chart.text(mark.name, "mark-name", x, y - 0.3 * unit, "middle", group);
        named.push(x);
      }
    }
  }
}
