// The run. A saved page merges one document into it, and a live page keeps merging.
class Run {
  rows = [];
  lanes = new Map(); // by index, in the order of their columns
  flows = new Map();
  tracks = [];
  counts = new Map(); // of rows, by each of their tags
  live = null;
  leftmost = []; // the names of lanes that go before the others, from the inside out

  // merge returns the rows that are new and those that changed, and says whether
  // any have gone, and whether the lanes are others.
  merge(update) {
    const { title, start, end, opens } = update;
    Object.assign(this, { title, start, end, opens, notices: update.notices ?? [], findings: update.findings ?? [] });
    this.tracks = update.tracks ?? this.tracks;
    const lanesChanged = this.mergeLanes(update.lanes ?? []);
    const dropped = lanesChanged || String(update.live?.oldest) !== String(this.live?.oldest);
    this.live = update.live;
    if (dropped) this.forget();
    for (const flow of update.flows ?? []) this.mergeFlow(flow);
    const [added, changed] = [[], []];
    (update.rows ?? []).forEach((row, position) => {
      row.index ??= position;
      row.fields = row.fields?.map((index) => update.fields[index]);
      const known = this.rows[firstIndex(this.rows.length, (i) => this.rows[i].index >= row.index)];
      if (known?.index === row.index) {
        this.count(known, -1);
        changed.push(this.prepare(Object.assign(known, { ends: row.ends, size: row.size, text: null })));
      } else {
        this.rows.push(row);
        added.push(this.prepare(row));
      }
    });
    return { added, changed, dropped, lanesChanged };
  }

  mergeLanes(lanes) {
    const before = JSON.stringify([...this.lanes.values()]);
    const outward = (lane) => this.leftmost.indexOf(lane.name);
    this.lanes = new Map(lanes.toSorted((a, b) => outward(b) - outward(a)).map((lane, column) => [lane.index, { ...lane, column }]));
    return before !== JSON.stringify([...this.lanes.values()]);
  }

  mergeFlow({ window = [], ...flow }) {
    const samples = this.flows.get(flow.index)?.window ?? [];
    for (const sample of window) samples.push(sample);
    this.flows.set(flow.index, { ...flow, window: samples });
    // Samples come also while the rows of a flood are left out, and so nothing is dropped.
    this.unchecked = (this.unchecked ?? 0) + window.length + 1;
    if (this.unchecked > 5000) this.forgetSamples();
  }

  prepare(row) {
    row.ends = (row.ends ?? []).filter((end) => this.lanes.has(end.lane));
    row.lost = row.ends.some((end) => end.fate === "lost");
    row.trouble = row.lost || Boolean(row.problem) || row.tone === "bad" || row.tone === "duplicate";
    this.count(row, 1);
    return row;
  }

  count(row, by) {
    for (const tag of [row.kind, row.protocol, row.trouble && "trouble"]) this.counts.set(tag, this.total(tag) + by);
  }

  total(tag) {
    return this.counts.get(tag) ?? 0;
  }

  // forget drops what the recorder has dropped.
  forget() {
    const laneGone = (row) => hasLane(row) && !this.lanes.has(row.lane);
    const kept = (row) => row.index >= this.live.oldest[row.class ?? 0] && !laneGone(row);
    this.counts.clear();
    this.rows = this.rows.filter(kept).map((row) => this.prepare(row));
    const used = new Set(this.rows.flatMap((row) => (row.tcp ? [row.tcp.flow, row.tcp.back] : [])));
    for (const index of this.flows.keys()) if (!used.has(index)) this.flows.delete(index);
  }

  forgetSamples() {
    this.unchecked = 0;
    if (!this.live) return;
    for (const { window } of this.flows.values()) window.splice(0, firstIndex(window.length, (i) => window[i][0] >= this.live.samplesFrom));
  }
}

const hasLane = (row) => row.kind === "packet" || row.kind === "event";
const isPacket = (row) => row.kind === "packet";
const laneName = (index) => run.lanes.get(index)?.name ?? "a node that has left";

const run = new Run();
run.merge(JSON.parse(byId("data").textContent));
byId("data").remove();
