// What the reader has chosen, and the controls and keys that change it.

const filter = { hidden: new Set(), lanes: new Set(), events: true, troubleOnly: false, words: [] };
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
  let i = run.live ? sequence.lastInView() : 0;
  if (selected) i = sequence.position(selected) + by;
  while (rows[i] && !wanted(rows[i])) i += by;
  if (rows[i]) select(rows[i]);
}

// Filters

function searchText(row) {
  const values = (row.fields ?? []).map((field) => field.v);
  const parts = [row.title, row.why, row.group, row.problem, row.lost && "lost", ...(row.details ?? []), ...values];
  return parts.filter(Boolean).join("\n").toLowerCase();
}

function passes(row) {
  if (!hasLane(row)) return filter.words.length === 0 || matchesWords(row);
  const inLane = filter.lanes.size === 0 || filter.lanes.has(row.lane) || row.ends.some((end) => filter.lanes.has(end.lane));
  const kindWanted = filter.events || row.kind !== "event";
  const troubleEnough = row.trouble || !filter.troubleOnly;
  return inLane && !filter.hidden.has(row.protocol) && kindWanted && troubleEnough && matchesWords(row);
}

const matchesWords = (row) => filter.words.every((word) => (row.text ??= searchText(row)).includes(word));

function applyFilter() {
  const rows = run.rows.filter(passes);
  sequence.show(rows);
  showTotals();
  if (sequence.selected) select(rows[sequence.position(sequence.selected)] ?? rows.at(-1));
  else if (!run.live) select(rows.find((row) => run.opens && row.number === run.opens) ?? rows.find(isPacket) ?? rows[0]);
}

function showTotals() {
  const [shown, all] = [sequence.packets, run.total("packet")];
  setText(byId("count"), `${shown === all ? "" : number(shown) + " of "}${number(all)} packet${all === 1 ? "" : "s"}`);
  byId("empty").hidden = sequence.rows.length > 0;
  setText(byId("empty"), run.rows.length ? "Nothing passes the filters. Esc clears them." : "There is no IPv6 packet to show.");
  for (const { button, tag, isOn } of chips) {
    button.ariaPressed = isOn();
    button.hidden &&= run.total(tag) === 0; // one that has appeared stays, so that it can be undone
    setText(button.lastChild, number(run.total(tag)));
  }
  sequence.laneButtons.forEach((button, lane) => (button.ariaPressed = filter.lanes.has(lane)));
}

function clearFilter() {
  Object.assign(filter, { hidden: new Set(), lanes: new Set(), events: true, troubleOnly: false, words: [] });
  byId("search").value = "";
  applyFilter();
}

function addChip(id, name, tone, tag, isOn, toggle) {
  const button = element("button", `chip ${tone}`, name, element("small"));
  Object.assign(button, { id: `chip-${id}`, hidden: true });
  button.onclick = (click) => {
    toggle(click);
    applyFilter();
  };
  chips.push({ button, tag, isOn });
  byId("chips").append(button);
}

function addChips() {
  for (const [protocol, name] of Object.entries(protocolNames)) {
    addChip(protocol, name, protocol, protocol, () => !filter.hidden.has(protocol), (click) => {
      if (click.detail === 2) filter.hidden = new Set(Object.keys(protocolNames).filter((other) => other !== protocol));
      else if (!filter.hidden.delete(protocol)) filter.hidden.add(protocol);
    });
  }
  addChip("events", "Decisions", "", "event", () => filter.events, () => (filter.events = !filter.events));
  addChip("trouble", "Only trouble", "bad", "trouble", () => filter.troubleOnly, () => (filter.troubleOnly = !filter.troubleOnly));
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

function addFindings() {
  for (const finding of run.findings) {
    const button = element("button", "", `Packet ${number(finding.packet)}`);
    button.disabled = !run.rows.some((row) => row.number === finding.packet);
    button.onclick = () => goToPacket(finding.packet);
    byId("notices").append(element("li", "bad", element("b", "", "Diagnosis: "), finding.text, element("span", "", ` ${finding.advice} `), button));
  }
}

function showNotices() {
  const items = [...byId("notices").querySelectorAll(".notice")];
  for (const item of items.slice(run.notices.length)) item.remove();
  run.notices.forEach((notice, i) => setText(items[i] ?? byId("notices").appendChild(element("li", "notice")), notice));
}

// Keys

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
  "]": () => step(1, (row) => row.kind === "note"),
  "[": () => step(-1, (row) => row.kind === "note"),
  r: () => {
    sequence.revealing = !sequence.revealing;
    sequence.draw();
  },
  c: resizeCharts,
  z: zoomIn,
  Z: () => drawCharts({ zoom: null }),
  t: nextFlow,
  "/": () => {
    byId("search").focus();
    byId("search").select();
  },
  Escape: clearFilter,
  "?": () => byId("help").showModal(),
};

document.onkeydown = (event) => {
  const altGr = event.getModifierState("AltGraph"); // many layouts need it for [ and ]
  const modified = event.ctrlKey || event.metaKey || event.altKey;
  const chord = modified && !altGr;
  const typing = event.target.matches("select, input:not(#search, [type=checkbox])");
  if (chord || typing || event.defaultPrevented || byId("help").open) return;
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
addFindings();
showNotices();
addCharts();
applyFilter();
// A link such as page.html#12 opens at that packet.
window.onhashchange = () => goToPacket(Number(location.hash.slice(1)));
window.onhashchange();
