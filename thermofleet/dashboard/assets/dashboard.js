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

  function showHeader({ state, subtitle, elapsed }) {
    showStatus(state.status);
    byId("report").hidden = state.status !== "finished";
    if (state.name === null) return;
    if (changed("heading", [state.name, subtitle])) {
      document.title = `${state.name} · thermofleet`;
      byId("name").textContent = state.name;
      byId("subtitle").textContent = subtitle;
    }
    const connecting = state.status === "connecting";
    byId("progress").value = connecting ? state.connected_loads / state.agents : state.round / state.rounds;
    byId("progress-text").textContent = connecting
      ? `${count(state.connected_loads)} of ${count(state.agents)} loads`
      : `Round ${count(state.round)} of ${count(state.rounds)} · ${elapsed}`;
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

  // `place` puts a new card into the page.
  async function showChart(key, { title, figure, note, half }, place) {
    if (!cards.has(key)) {
      cards.set(key, fromTemplate("chart"));
      cards.get(key).classList.toggle("half", half);
      place(cards.get(key));
    }
    const card = cards.get(key);
    card.querySelector("h3").textContent = title;
    card.querySelector(".note").textContent = note;
    await Charts.draw(card, figure);
  }

  async function showLoad() {
    const id = Grid.chosenId();
    const chart = id && (await Api.request(`page/load?id=${encodeURIComponent(id)}`));
    if (!chart || id !== Grid.chosenId()) return;
    chart.figure.layout.uirevision += id;
    await showChart("load", { ...chart, half: true }, (card) => byId("fleet").after(card));
  }

  async function refreshWords() {
    const askedAt = performance.now();
    const view = await Api.request("page/view");
    showHeader(view);
    Controls.show(view.state, askedAt);
    if (view.needs_token && !Api.hasToken() && view.state.status !== "finished") byId("unlock").hidden = false;
    if (!view.grid) return;
    if (changed("tiles", view.tiles)) showTiles(view.tiles);
    if (changed("events", view.events)) showTable("events", view.events);
    if (changed("real", view.real_devices)) showTable("real-devices", view.real_devices);
    const grid = { ...view.grid, realIds: view.real_devices.map(([id]) => id) };
    if (changed("grid", grid)) Grid.show(grid);
  }

  function isInSight(key) {
    const box = cards.get(key)?.getBoundingClientRect();
    return !box || (box.bottom > 0 && box.top < innerHeight);
  }

  // Drawing is what costs, so of the charts out of sight only the stalest gets a turn.
  async function refreshCharts() {
    const { tag, cards: charts } = await Api.request(`page/charts?seen=${seenTag}`);
    seenTag = tag;
    for (const [place, chart] of charts.entries()) {
      undrawn.set(place, () => showChart(place, chart, (card) => byId(place ? "events" : "real-devices").before(card)));
    }
    if (charts.length || !cards.has("load")) undrawn.set("load", showLoad);
    const keys = [...undrawn.keys()];
    for (const key of [...keys.filter(isInSight), ...keys.filter((key) => !isInSight(key)).slice(0, 1)]) {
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
