// The panel under the sequence, which shows the timeline or the plots of TCP.

const charts = { views: { timeline: new Timeline(), tcp: new TCPPlots() }, tab: "", zoom: null, size: 0, drawn: [] };
const chartSizes = [{ name: "", next: "Larger" }, { name: "large", next: "Hide" }, { name: "closed", next: "Show" }];

function drawCharts(change = {}) {
  const { views, tab, zoom, size } = Object.assign(charts, change);
  byId("charts").hidden = !tab;
  if (!tab) return;
  const closed = chartSizes[size].name === "closed";
  for (const name in views) byId(`tab-${name}`).ariaPressed = name === tab && !closed;
  byId("charts").className = chartSizes[size].name;
  byId("enlarge").textContent = chartSizes[size].next;
  byId("unzoom").hidden = !zoom;
  byId("flow").hidden = tab !== "tcp" || closed;
  byId("future-label").hidden = tab !== "timeline" || !views.timeline.hasFuture || closed;
  byId("legend").replaceChildren(...(closed ? [] : views[tab].legend()).map(([tone, name]) => element("span", tone, name)));
  const box = byId("chart");
  box.className = tab === "tcp" ? "plots" : "";
  const handlers = { onPick: goToTime, onZoom: (zoom) => drawCharts({ zoom }) };
  charts.drawn = box.clientWidth ? views[tab].draw(box.clientWidth, box.clientHeight, zoom, handlers) : [];
  const { scrollTop } = box;
  box.replaceChildren(...charts.drawn.map((chart) => chart.svg));
  box.scrollTop = scrollTop;
  for (const chart of charts.drawn) chart.point(sequence.selected?.time);
}

// openChart draws a tab, from what a live page has by now.
function openChart(tab, size = charts.size % 2) {
  charts.views[tab].load();
  drawCharts(charts.views[tab].available ? { tab, zoom: null, size } : { tab: "timeline", size });
}

// refreshCharts brings a live page's chart up to date, unless the reader is at work on it.
function refreshCharts() {
  byId("tab-tcp").hidden = run.total("tcp") === 0;
  byId("tab-timeline").hidden = run.tracks.length === 0;
  const closed = chartSizes[charts.size].name === "closed";
  const busy = charts.zoom || byId("chart").matches(":active");
  const seen = `${run.total("tcp")} ${run.total("trouble")}`;
  const same = charts.tab === "tcp" && seen === charts.seen;
  if (closed || busy || same) return;
  charts.seen = seen;
  openChart(charts.tab);
}

function goToTime(time) {
  const distance = (row) => Math.abs(row.time - time);
  if (sequence.rows.length) select(sequence.rows.reduce((best, row) => (distance(row) < distance(best) ? row : best)));
}

// zoomIn keeps a quarter of the chart's time, around the selected row or else at its end.
function zoomIn() {
  if (charts.drawn.length === 0) return;
  const [from, to] = charts.drawn[0].range;
  const width = Math.max((to - from) / 4, 1e-5);
  const start = clamp((sequence.selected?.time ?? to) - width / 2, from, to - width);
  drawCharts({ zoom: [start, start + width] });
}

function resizeCharts() {
  drawCharts({ size: (charts.size + 1) % chartSizes.length });
  if (run.live) refreshCharts();
  sequence.select(sequence.selected);
}

function nextFlow() {
  const { tcp } = charts.views;
  tcp.load();
  if (!tcp.available) return;
  if (charts.tab === "tcp") tcp.chosen = tcp.flows[(byId("flow").selectedIndex + 1) % tcp.flows.length].index;
  openChart("tcp");
}

function addCharts() {
  const { timeline, tcp } = charts.views;
  for (const [tab, view] of Object.entries(charts.views)) {
    byId(`tab-${tab}`).hidden = !view.available;
    byId(`tab-${tab}`).onclick = () => openChart(tab);
  }
  byId("flow").onchange = () => {
    tcp.chosen = Number(byId("flow").value);
    drawCharts({ zoom: null });
  };
  byId("future").onchange = byId("unzoom").onclick = () => drawCharts({ zoom: null });
  byId("enlarge").onclick = resizeCharts;
  window.onresize = () => drawCharts();
  const outweighsTimeline = !timeline.available || tcp.flows[0]?.segments.length >= 10;
  const transfer = tcp.available && outweighsTimeline;
  if (run.live) drawCharts({ tab: "timeline", size: 2 });
  else drawCharts({ tab: transfer ? "tcp" : timeline.available ? "timeline" : "" });
}
