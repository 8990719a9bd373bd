// The plots of one direction of a TCP connection, as its sender saw it.
class TCPPlots {
  static mostFlows = 200;
  static byteUnits = [[1e6, "MB"], [1e3, "kB"], [1, "B"]];
  static rateUnits = [[1e9, "Gbit/s"], [1e6, "Mbit/s"], [1e3, "kbit/s"], [1, "bit/s"]];

  chosen = null; // the index of a flow. Until the reader chooses, the first is shown.
  options = new Map();

  constructor() {
    this.load();
  }

  load() {
    const flows = new Map([...run.flows].map(([index, flow]) => [index, { ...flow, segments: [], acks: [], bytes: 0 }]));
    for (const row of run.rows) {
      const t = row.tcp;
      if (!t) continue;
      if (t.len > 0) {
        flows.get(t.flow).segments.push({ time: row.time, from: t.seq, to: t.seq + t.len, again: t.again, lost: row.lost });
        flows.get(t.flow).bytes += t.len;
      }
      if (t.ack && !row.lost) flows.get(t.back).acks.push([row.time + (row.ends[0]?.after ?? 0), t.ack]);
    }
    // The largest comes first, but on a live page the latest that is more than a request.
    const large = (flow) => flow.segments.length >= 10;
    const order = run.live ? (a, b) => large(b) - large(a) || b.index - a.index : (a, b) => b.bytes - a.bytes;
    this.flows = [...flows.values()].filter((flow) => flow.bytes > 0).sort(order).slice(0, TCPPlots.mostFlows);
    for (const flow of this.flows) {
      flow.acks.sort((a, b) => a[0] - b[0]);
      flow.flight = TCPPlots.flight(flow);
      flow.rate = flow.window.map(([time, , , bytes]) => [time, 8 * bytes]).filter(([, bits]) => bits > 0);
    }
    const option = (flow) => this.options.get(flow.index) ?? new Option(`${laneName(flow.lane)}: ${flow.name}`, flow.index);
    this.options = new Map(this.flows.map((flow) => [flow.index, option(flow)]));
    arrange(byId("flow"), [...this.options.values()]);
    byId("flow").selectedIndex = Math.max(this.flows.findIndex((flow) => flow.index === this.chosen), 0);
    this.available = this.flows.length > 0;
  }

  // flight is how much had been sent and not acknowledged, as each segment left.
  static flight({ segments, acks }) {
    let [sent, acked, next] = [0, segments[0].from, 0];
    return segments.map((segment) => {
      for (; acks[next]?.[0] <= segment.time + 1e-9; next++) acked = Math.max(acked, acks[next][1]);
      sent = Math.max(sent, segment.to);
      return [segment.time, Math.max(sent - acked, 0)];
    });
  }

  legend() {
    return [];
  }

  draw(width, height, zoom, handlers) {
    const flow = this.flows[byId("flow").selectedIndex];
    const last = Math.max(flow.segments.at(-1).time, flow.acks.find(([, ack]) => ack >= flow.segments.at(-1).to)?.[0] ?? 0);
    const range = zoom ?? Chart.around(flow.segments[0].time, last);
    const plots = [TCPPlots.sequence, TCPPlots.window];
    if (flow.rate.length > 0) plots.push(TCPPlots.pacing);
    const box = { width: Math.floor(width / plots.length), height, left: 4.2 * rem(), top: 1.4 * rem(), bottom: 1.4 * rem() };
    return plots.map((plot) => {
      const chart = new Chart(plot === TCPPlots.pacing ? { ...box, left: 5.2 * rem() } : box, range, handlers);
      plot(chart, flow);
      return chart;
    });
  }

  static sequence(chart, flow) {
    const segments = flow.segments.filter((s) => s.time >= chart.range[0] && s.time <= chart.range[1]);
    const acks = TCPPlots.during(chart, flow.acks);
    const values = [...segments.flatMap((s) => [s.from, s.to]), ...acks.map(([, ack]) => ack)];
    const y = TCPPlots.axis(chart, TCPPlots.byteUnits, values.reduce((a, b) => Math.min(a, b), values[0] ?? 0), values);
    // Thousands of strokes are slow to paint, so those on the same pixels are one.
    const stroke = (s) => `M${Math.round(chart.x(s.time))} ${Math.round(y(s.from))}V${Math.round(y(s.to))}`;
    const strokes = (some) => [...new Set(some.map(stroke))].join("");
    const arm = 0.28 * rem();
    const cross = (s) => `M${chart.x(s.time) - arm} ${y(s.to) - arm}l${2 * arm} ${2 * arm}m0 ${-2 * arm}l${-2 * arm} ${2 * arm}`;
    chart.add("path", "line thin grey acks", { d: TCPPlots.steps(chart, y, acks) });
    chart.add("path", "line dots tcp sent", { d: strokes(segments.filter((s) => !s.again)) });
    chart.add("path", "line dots tentative again", { d: strokes(segments.filter((s) => s.again)) });
    chart.add("path", "line lost", { d: segments.filter((s) => s.lost).map(cross).join("") });
    TCPPlots.heading(chart, "Sequence", [["tcp", "sent"], ["lost", "✕ lost"], ["tentative", "again"], ["grey", "acked"]]);
  }

  static window(chart, flow) {
    const [window, flight] = [TCPPlots.during(chart, flow.window), TCPPlots.during(chart, flow.flight)];
    const y = TCPPlots.axis(chart, TCPPlots.byteUnits, 0, [...window, ...flight].map(([, bytes]) => bytes));
    const unset = 2 ** 30; // slow start has no end until the first loss, and under BBR never
    const threshold = window.filter(([, , bytes]) => bytes < unset).map(([time, , bytes]) => [time, bytes]);
    chart.add("path", "line thin grey flight", { d: TCPPlots.steps(chart, y, flight) });
    chart.add("path", "line thin dashed dhcpv6 threshold", { d: TCPPlots.steps(chart, y, threshold) });
    chart.add("path", "line nd window", { d: TCPPlots.steps(chart, y, window) });
    const thresholdKey = threshold.length > 0 ? [["dhcpv6", "ssthresh"]] : [];
    if (flow.window.length === 0) TCPPlots.heading(chart, "Unacknowledged", [["grey", "packets do not show cwnd or pacing"]]);
    else TCPPlots.heading(chart, "Window", [["nd", "congestion"], ...thresholdKey, ["grey", "unacked"]]);
  }

  static pacing(chart, flow) {
    const rate = TCPPlots.during(chart, flow.rate);
    const y = TCPPlots.axis(chart, TCPPlots.rateUnits, 0, rate.map(([, bits]) => bits));
    chart.add("path", "line icmpv6 pacing", { d: TCPPlots.steps(chart, y, rate) });
    const reading = TCPPlots.heading(chart, "Pacing rate", [["icmpv6 reading", ""]]).lastChild;
    chart.onPoint = (time) => {
      const sample = rate[firstIndex(rate.length, (i) => rate[i][0] > time) - 1];
      reading.textContent = time !== undefined && sample ? TCPPlots.bitRate(sample[1]) : "";
    };
  }

  static bitRate(bits) {
    const [size, name] = TCPPlots.rateUnits.find(([size]) => bits >= size);
    return `${number(Number((bits / size).toPrecision(3)))} ${name}`;
  }

  // during returns the samples in the range, and the one in force at its start.
  static during(chart, samples) {
    const [first, end] = chart.range.map((time) => firstIndex(samples.length, (i) => samples[i][0] > time));
    return samples.slice(Math.max(first - 1, 0), end);
  }

  // steps draws of each column of pixels its extremes and its last value.
  static steps(chart, y, samples) {
    if (samples.length === 0) return "";
    let path = `M${chart.x(samples[0][0])} ${y(samples[0][1])}`;
    for (const [x, column] of Map.groupBy(samples, ([time]) => Math.round(chart.x(time)))) {
      const values = column.map(([, value]) => value).sort((a, b) => a - b);
      path += `H${x}V${y(values[0])}V${y(values.at(-1))}V${y(column.at(-1)[1])}`;
    }
    return `${path}H${chart.right}`;
  }

  static heading(chart, title, keys) {
    const text = chart.add("text", "heading", { x: 0.8 * rem(), y: 0.85 * rem() }, chart.svg);
    text.append(title);
    for (const [tone, name] of keys) chart.add("tspan", `bar ${tone}`, { dx: 0.7 * rem() }, text).append(name);
    return text;
  }

  // axis draws the axis from low to the highest value, and returns its scale.
  static axis(chart, units, low, values) {
    const high = low + (values.reduce((a, b) => Math.max(a, b), low + 10) - low) * 1.05;
    const y = (value) => chart.floor - ((value - low) / (high - low)) * (chart.floor - chart.top);
    const step = Chart.roundStep((high - low) / Math.max((chart.floor - chart.top) / (1.6 * rem()), 1));
    const [size, name] = units.find(([size]) => high >= size && step >= size / 10) ?? units.at(-1);
    for (const value of Chart.ticks(low - 1, high, step)) {
      const grid = Chart.shape("line", "grid", { x1: chart.left, x2: chart.right, y1: y(value), y2: y(value) });
      chart.svg.prepend(grid);
      chart.text(`${number(value / size + 0)} ${name}`, "", chart.left - 5, y(value) + 0.25 * rem(), "end");
    }
    return y;
  }
}
