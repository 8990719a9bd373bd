// A live page asks the recorder what has changed, and follows the end of the
// sequence until the reader scrolls or selects. While it is paused or hidden it
// asks nothing. The recorder goes on, and one question catches up.
class Live {
  static interval = 250; // milliseconds between questions
  static patience = 30_000;
  static chartInterval = 1000;
  static states = {
    running: ["Live", ""],
    paused: ["Paused", "Only this view is paused, and the network runs on. Resume catches up."],
    ended: ["Ended", "The network has ended, or does not answer. What is shown can still be read."],
  };

  paused = false;
  ended = false;
  outdated = false; // the watchers' answers that are on their way are from before a change
  captioned = false; // the last row is a caption
  unseen = 0; // rows that came since the reader left the end
  chartsDrawn = 0;
  // Each watcher is awaited with every update. Listeners hear of pauses and of the end.
  watchers = [];
  listeners = [];

  constructor() {
    document.body.classList.add("live");
    for (const node of document.querySelectorAll(".live-only")) node.hidden = false;
    byId("notices").append(Object.assign(element("li"), { id: "why-still" }));
    byId("save-page").href = Live.url("page.html");
    byId("save-capture").href = Live.url("capture.pcapng");
    byId("pause").onclick = keys.p = () => this.pause(!this.paused);
    byId("follow").onclick = keys.End = () => this.follow();
    byId("charts").querySelector("nav").insertBefore(byId("count"), byId("enlarge"));
    document.onvisibilitychange = () => this.wake?.();
    sequence.onDraw = () => this.draw();
    filter.hidden.add("mld"); // a third of all packets, and seldom the point
    applyFilter();
    this.follow();
    setTimeout(() => this.poll()); // once every watcher is there
  }

  // url keeps the page's query, which has its token.
  static url(path, more = {}) {
    const url = new URL(path + location.search, location);
    for (const [name, value] of Object.entries(more)) url.searchParams.set(name, value);
    return url;
  }

  static async get(path, more) {
    const response = await fetch(Live.url(path, more), { signal: AbortSignal.timeout(Live.patience) });
    if (!response.ok) throw new Error(await response.text());
    return response.json();
  }

  async poll() {
    for (;;) {
      const idle = this.paused || document.hidden;
      if (!idle) await this.update().catch(reportError); // one bad update is not the end
      await new Promise((wake) => {
        this.wake = wake;
        if (!idle) setTimeout(wake, this.ended ? 10 * Live.interval : Live.interval);
        else if (!this.paused && !document.hidden) wake();
      });
    }
  }

  // update goes on trying after the end, since a tunnel or a laptop may come back.
  async update() {
    this.outdated = false;
    const questions = [Live.get("changes", { since: run.live.revision }), ...this.watchers.map(({ path }) => Live.get(path))];
    const answers = await Promise.all(questions).catch(() => null);
    if (this.ended !== !answers) this.change({ ended: !answers });
    if (!answers || this.paused) return;
    this.show(run.merge(answers[0]));
    if (!this.outdated) this.watchers.forEach((watcher, i) => watcher.show(answers[i + 1]));
  }

  show({ added, changed, dropped, lanesChanged }) {
    if (lanesChanged) {
      for (const lane of filter.lanes) if (!run.lanes.has(lane)) filter.lanes.delete(lane);
      sequence.setLanes();
    }
    const shown = added.filter(passes);
    this.unseen += shown.length;
    if (dropped || changed.some((row) => passes(row) !== sequence.has(row))) sequence.show(run.rows.filter(passes));
    else sequence.append(shown, changed);
    this.reachConsequences(shown);
    if (changed.includes(sequence.selected)) inspector.showSummary(sequence.selected);
    showTotals();
    showNotices();
    if (performance.now() - this.chartsDrawn >= Live.chartInterval) {
      this.chartsDrawn = performance.now();
      refreshCharts();
    }
  }

  // reachConsequences brings into view the lane of the first row under a caption.
  reachConsequences(rows) {
    for (const row of rows) {
      if (this.captioned && sequence.following) sequence.reachLane(row);
      this.captioned = row.kind === "note";
    }
  }

  pause(paused) {
    this.change({ paused });
    this.wake?.();
  }

  change(state) {
    Object.assign(this, state);
    const name = this.ended ? "ended" : this.paused ? "paused" : "running";
    ["status", "why-still"].forEach((id, i) => {
      byId(id).className = name;
      setText(byId(id), Live.states[name][i]);
    });
    byId("pause").textContent = this.paused ? "Resume" : "Pause";
    byId("pause").disabled = this.ended;
    byId("save-page").hidden = byId("save-capture").hidden = this.ended;
    for (const listener of this.listeners) listener();
  }

  follow() {
    if (document.activeElement === byId("follow")) byId("sequence").focus();
    select(null);
    sequence.follow();
    this.pause(false);
  }

  // draw keeps in sight the caption whose consequences are on the screen.
  draw() {
    if (sequence.following) this.unseen = 0;
    byId("follow").hidden = sequence.following;
    setText(byId("follow"), this.unseen ? `↓ ${number(this.unseen)} new` : "↓ Follow");
    const caption = sequence.captionAbove();
    byId("under").hidden = !caption;
    byId("under").onclick = () => select(caption);
    setText(byId("under"), caption ? `↑ ${caption.title}` : "");
  }
}

const live = new Live();
