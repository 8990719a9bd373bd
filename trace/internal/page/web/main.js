// What the reader has chosen, and the controls and keys that change it.

const filter = { hidden: new Set(), lanes: new Set(), events: true, troubleOnly: false, words: [] };
const charts = { views: { timeline: new Timeline(), tcp: new TCPPlots() }, tab: "", zoom: null, size: 0, drawn: [] };
const chips = [];
const inspector = new Inspector();
const sequence = new Sequence(select, (lane) => {
  if (!filter.lanes.delete(lane)) filter.lanes.add(lane);
  applyFilter();
});

function select(row) {
  sequence.select(row);
  inspector.show(row);
  for (const chart of charts.drawn) chart.point(row?.time);
}

// step selects the nearest row in a direction that is wanted.
function step(by, wanted = () => true) {
  const { rows, selected } = sequence;
  let i = selected ? sequence.position(selected) + by : 0;
  while (rows[i] && !wanted(rows[i])) i += by;
  if (rows[i]) select(rows[i]);
}

// Filters

function searchText(row) {
  const values = (row.fields ?? []).map((index) => run.fields[index].v);
  const parts = [row.title, row.why, row.group, row.problem, row.lost && "lost", ...(row.details ?? []), ...values];
  return parts.filter(Boolean).join("\n").toLowerCase();
}

function passes(row) {
  if (row.kind === "note") return filter.words.length === 0 || matchesWords(row);
  const inLane = filter.lanes.size === 0 || filter.lanes.has(row.lane) || row.ends.some((end) => filter.lanes.has(end.lane));
  return inLane && !filter.hidden.has(row.protocol) && (filter.events || row.kind !== "event") &&
    (row.trouble || !filter.troubleOnly) && matchesWords(row);
}

const matchesWords = (row) => filter.words.every((word) => (row.text ??= searchText(row)).includes(word));

function applyFilter() {
  const rows = run.rows.filter(passes);
  const packets = (some) => some.filter((row) => row.kind === "packet").length;
  const [shown, all] = [packets(rows), packets(run.rows)];
  byId("count").value = `${shown === all ? "" : number(shown) + " of "}${number(all)} packet${all === 1 ? "" : "s"}`;
  byId("empty").hidden = rows.length > 0;
  byId("empty").textContent = run.rows.length ? "Nothing passes the filters. Esc clears them." : "There is no IPv6 packet to show.";
  for (const { button, isOn } of chips) button.ariaPressed = isOn();
  sequence.laneButtons.forEach((button, lane) => (button.ariaPressed = filter.lanes.has(lane)));
  sequence.show(rows);
  const first = rows.find((row) => row.kind === "packet") ?? rows[0];
  select(sequence.selected ? rows[sequence.position(sequence.selected)] ?? rows.at(-1) : first);
}

function clearFilter() {
  Object.assign(filter, { hidden: new Set(), lanes: new Set(), events: true, troubleOnly: false, words: [] });
  byId("search").value = "";
  applyFilter();
}

function addChip(id, name, tone, count, isOn, toggle) {
  const button = element("button", `chip ${tone}`, name, element("small", "", number(count)));
  Object.assign(button, { id: `chip-${id}`, hidden: count === 0 });
  button.onclick = (click) => {
    toggle(click);
    applyFilter();
  };
  chips.push({ button, isOn });
  byId("chips").append(button);
}

function addChips() {
  const count = (wanted) => run.rows.filter(wanted).length;
  for (const [protocol, name] of Object.entries(protocolNames)) {
    addChip(protocol, name, protocol, count((row) => row.protocol === protocol), () => !filter.hidden.has(protocol), (click) => {
      if (click.detail === 2) filter.hidden = new Set(Object.keys(protocolNames).filter((other) => other !== protocol));
      else if (!filter.hidden.delete(protocol)) filter.hidden.add(protocol);
    });
  }
  addChip("events", "Decisions", "", count((row) => row.kind === "event"), () => filter.events, () => (filter.events = !filter.events));
  addChip("trouble", "Only trouble", "bad", count((row) => row.trouble), () => filter.troubleOnly, () => (filter.troubleOnly = !filter.troubleOnly));
  byId("search").oninput = () => {
    filter.words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
    applyFilter();
  };
}

function goToPacket(n) {
  const row = run.rows.find((row) => row.number === n);
  if (row && !passes(row)) clearFilter();
  if (row) select(row);
}

function addNotices() {
  for (const finding of run.findings) {
    const button = element("button", "", `Packet ${number(finding.packet)}`);
    button.disabled = !run.rows.some((row) => row.number === finding.packet);
    button.onclick = () => goToPacket(finding.packet);
    byId("notices").append(element("li", "bad", element("b", "", "Diagnosis: "), finding.text, element("span", "", ` ${finding.advice} `), button));
  }
  for (const notice of run.notices) byId("notices").append(element("li", "", notice));
}

// Charts

const chartSizes = [{ name: "", next: "Larger" }, { name: "large", next: "Hide" }, { name: "closed", next: "Show" }];

function drawCharts(change = {}) {
  const { views, tab, zoom, size } = Object.assign(charts, change);
  if (!tab) return;
  for (const name in views) byId(`tab-${name}`).ariaPressed = name === tab;
  byId("charts").className = chartSizes[size].name;
  byId("enlarge").textContent = chartSizes[size].next;
  byId("unzoom").hidden = !zoom;
  byId("flow").hidden = tab !== "tcp";
  byId("future-label").hidden = tab !== "timeline" || !views.timeline.hasFuture;
  byId("legend").replaceChildren(...views[tab].legend().map(([tone, name]) => element("span", tone, name)));
  const box = byId("chart");
  box.className = tab === "tcp" ? "plots" : "";
  const handlers = { onPick: goToTime, onZoom: (zoom) => drawCharts({ zoom }) };
  charts.drawn = box.clientWidth ? views[tab].draw(box.clientWidth, box.clientHeight, zoom, handlers) : [];
  box.replaceChildren(...charts.drawn.map((chart) => chart.svg));
  for (const chart of charts.drawn) chart.point(sequence.selected?.time);
}

function goToTime(time) {
  const distance = (row) => Math.abs(row.time - time);
  if (sequence.rows.length) select(sequence.rows.reduce((best, row) => (distance(row) < distance(best) ? row : best)));
}

function resizeCharts() {
  drawCharts({ size: (charts.size + 1) % chartSizes.length });
  sequence.select(sequence.selected);
}

function nextFlow() {
  const { tcp } = charts.views;
  if (!tcp.available) return;
  if (charts.tab === "tcp") byId("flow").selectedIndex = (byId("flow").selectedIndex + 1) % tcp.flows.length;
  drawCharts({ tab: "tcp", zoom: null, size: charts.size % 2 });
}

function addCharts() {
  const { timeline, tcp } = charts.views;
  for (const [tab, view] of Object.entries(charts.views)) {
    byId(`tab-${tab}`).hidden = !view.available;
    byId(`tab-${tab}`).onclick = () => drawCharts({ tab, zoom: null, size: charts.size % 2 });
  }
  byId("charts").hidden = !timeline.available && !tcp.available;
  byId("flow").onchange = byId("future").onchange = byId("unzoom").onclick = () => drawCharts({ zoom: null });
  byId("enlarge").onclick = resizeCharts;
  window.onresize = () => drawCharts();
  const transfer = tcp.available && (!timeline.available || tcp.flows[0].segments.length >= 10);
  drawCharts({ tab: transfer ? "tcp" : timeline.available ? "timeline" : "" });
}

// Keys

const isPacket = (row) => row.kind === "packet";
const keys = {
  ArrowDown: () => step(1),
  j: () => step(1),
  ArrowUp: () => step(-1),
  k: () => step(-1),
  PageDown: () => step(1, isPacket),
  PageUp: () => step(-1, isPacket),
  ArrowRight: () => inspector.step(1),
  ArrowLeft: () => inspector.step(-1),
  Home: () => select(sequence.rows[0]),
  End: () => select(sequence.rows.at(-1)),
  x: () => step(1, (row) => row.trouble),
  r: () => {
    sequence.revealing = !sequence.revealing;
    sequence.draw();
  },
  c: resizeCharts,
  t: nextFlow,
  "/": () => {
    byId("search").focus();
    byId("search").select();
  },
  Escape: clearFilter,
  "?": () => byId("help").showModal(),
};

document.onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || byId("help").open || event.target === byId("flow")) return;
  if (event.target === byId("search")) {
    if (!["Enter", "Escape", "ArrowDown", "ArrowUp"].includes(event.key)) return;
    byId("sequence").focus();
  }
  if (!Object.hasOwn(keys, event.key)) return;
  event.preventDefault();
  keys[event.key]();
};

byId("title").textContent = run.title;
byId("title").title = run.start && `The clock starts at ${run.start}.`;
byId("help-button").onclick = keys["?"];
addChips();
addNotices();
addCharts();
applyFilter();
// A link such as page.html#12 opens at that packet.
window.onhashchange = () => goToPacket(Number(location.hash.slice(1)));
window.onhashchange();
