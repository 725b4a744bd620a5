// Asks for the run's state, draws it, and only then asks again, so a slow browser just sees fewer frames.
"use strict";

(() => {
  const PAUSE_MS = 400;
  const STATUSES = {
    starting: ["Starting", "neutral"],
    connecting: ["Connecting", "neutral"],
    running: ["Running", "good"],
    paused: ["Paused", "warning"],
    finished: ["Finished", "neutral"],
    locked: ["Locked", "warning"],
    away: ["No connection", "bad"],
  };
  const cards = new Map();
  const undrawn = new Map();
  const lastShown = new Map();
  let seenTag = "";

  const count = (number) => number.toLocaleString("en");
  const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);
  const sleep = (ms) => new Promise((resume) => setTimeout(resume, ms));

  // Rebuilding what has not changed would take away a reader's selection.
  function changed(name, value) {
    const text = JSON.stringify(value);
    return lastShown.get(name) !== text && lastShown.set(name, text);
  }

  function showStatus(status) {
    const [textContent, className] = STATUSES[status];
    if (changed("status", status)) Object.assign(byId("status"), { textContent, className });
  }

  function showHeader({ state, subtitle, elapsed, is_endless: isEndless }) {
    showStatus(state.status);
    byId("report").hidden = state.status !== "finished";
    if (state.name === null) return;
    if (changed("heading", [state.name, subtitle])) {
      document.title = `${state.name} · thermofleet`;
      byId("name").textContent = state.name;
      byId("subtitle").textContent = subtitle;
    }
    const connecting = state.status === "connecting";
    byId("progress").hidden = isEndless && !connecting;
    byId("progress").value = connecting ? state.connected_loads / state.agents : state.round / state.rounds;
    byId("progress-text").textContent = connecting
      ? `${count(state.connected_loads)} of ${count(state.agents)} loads`
      : `Round ${count(state.round)}${isEndless ? ", endless" : ` of ${count(state.rounds)}`} · ${elapsed}`;
  }

  function showTiles(tiles) {
    const elements = tiles.map(({ label, value, note, tone }) => {
      const tile = fromTemplate("tile");
      tile.classList.add(tone);
      [label, value, note].forEach((text, place) => (tile.children[place].textContent = text));
      return tile;
    });
    byId("tiles").replaceChildren(...elements);
    byId("tiles").hidden = !tiles.length;
  }

  function showTable(id, rows) {
    const body = byId(id).querySelector("tbody");
    body.replaceChildren();
    for (const cells of rows) {
      const row = body.insertRow();
      for (const text of cells) row.insertCell().textContent = text;
    }
    byId(id).hidden = !rows.length;
  }

  function showPeakEvents({ header, rows, note }) {
    const headings = header.map((textContent) => Object.assign(document.createElement("th"), { textContent }));
    byId("peak-events").querySelector("thead tr").replaceChildren(...headings);
    byId("peak-events").querySelector(".note").textContent = note;
    showTable("peak-events", rows);
  }

  function cardOf(key, { title, note, half }) {
    if (!cards.has(key)) cards.set(key, fromTemplate("chart"));
    const card = cards.get(key);
    card.classList.toggle("half", half);
    card.querySelector("h3").textContent = title;
    card.querySelector(".note").textContent = note;
    return card;
  }

  // A run gains charts as it goes, as when an event is announced or a new kind of load joins.
  function arrange(charts) {
    for (const [key, card] of cards) {
      if (key === "load" || charts.some(({ title }) => title === key)) continue;
      Plotly.purge(card.querySelector(".plot"));
      card.remove();
      cards.delete(key);
      undrawn.delete(key);
    }
    const [power, ...others] = charts.map((chart) => cardOf(chart.title, chart));
    byId("peak-events").before(power);
    byId("events").before(...others);
  }

  async function showLoad() {
    const id = Grid.chosenId();
    const chart = id && (await Api.request(`page/load?id=${encodeURIComponent(id)}`));
    if (!chart || id !== Grid.chosenId()) return;
    chart.figure.layout.uirevision += id;
    const card = cardOf("load", { ...chart, half: true });
    if (!card.isConnected) byId("fleet").after(card);
    await Charts.draw(card, chart.figure);
  }

  async function refreshWords() {
    const askedAt = performance.now();
    const view = await Api.request("page/view");
    showHeader(view);
    Controls.show(view.state, askedAt);
    if (view.needs_token && !Api.hasToken() && view.state.status !== "finished") byId("unlock").hidden = false;
    if (!view.grid) return;
    if (changed("tiles", view.tiles)) showTiles(view.tiles);
    if (changed("window", view.window)) byId("window").textContent = view.window;
    if (changed("peaks", view.peak_events)) showPeakEvents(view.peak_events);
    if (changed("events", view.events)) showTable("events", view.events);
    if (changed("real", view.real_devices)) showTable("real-devices", view.real_devices);
    const grid = { ...view.grid, realIds: view.real_devices.map(([id]) => id) };
    if (changed("grid", grid)) Grid.show(grid);
  }

  // A chart that is still blank, or in sight.
  function isDue(key) {
    if (!cards.get(key)?.querySelector(".plot").layout) return true;
    const box = cards.get(key).getBoundingClientRect();
    return box.bottom > 0 && box.top < innerHeight;
  }

  // Drawing is what costs, so of the charts out of sight only the stalest gets a turn.
  async function refreshCharts() {
    const { tag, cards: charts } = await Api.request(`page/charts?seen=${seenTag}`);
    seenTag = tag;
    if (charts.length && changed("charts", charts.map(({ title }) => title))) arrange(charts);
    for (const chart of charts) undrawn.set(chart.title, () => Charts.draw(cardOf(chart.title, chart), chart.figure));
    if (charts.length || !cards.has("load")) undrawn.set("load", showLoad);
    const keys = [...undrawn.keys()];
    for (const key of [...keys.filter(isDue), ...keys.filter((key) => !isDue(key)).slice(0, 1)]) {
      await undrawn.get(key)();
      undrawn.delete(key);
      // Between charts, the browser attends to the controls.
      await sleep(0);
    }
    if (cards.size) document.body.dataset.drawn = "true";
  }

  function showFailure(error) {
    showStatus(error.locked ? "locked" : "away");
    byId("controls").disabled = true;
    byId("progress-text").textContent = error.locked ? "" : "This is the last that was heard.";
  }

  async function keepUp(refresh, onFailure) {
    for (;;) {
      const began = performance.now();
      let failed = false;
      if (!document.hidden) {
        await refresh().catch((error) => {
          failed = true;
          onFailure(error);
        });
      }
      // Resting for longer than the work took leaves the processor to the run.
      await sleep(failed ? 2000 : Math.min(Math.max(PAUSE_MS, 2 * (performance.now() - began)), 3000));
    }
  }

  Grid.whenChosen(() => showLoad().catch(showFailure));
  keepUp(refreshWords, showFailure);
  keepUp(refreshCharts, (error) => console.warn(error));
})();
