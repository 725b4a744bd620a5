// The grid of loads: a cell each, coloured by state, with a dot while it runs.
"use strict";

const Grid = (() => {
  const HEIGHT_PX = 290;
  const WIDEST_CELL_PX = 44;
  const canvas = byId("grid");
  let cells = null;
  let isMixed = false;
  let chosen = 0;
  let columns = 1;
  let cellPx = 1;
  let onChoice = () => {};

  function fillDiamond(pen, x, y, width, height) {
    pen.beginPath();
    pen.moveTo(x + width / 2, y);
    pen.lineTo(x + width, y + height / 2);
    pen.lineTo(x + width / 2, y + height);
    pen.lineTo(x, y + height / 2);
    pen.fill();
  }

  function fillCircle(pen, x, y, radius) {
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.fill();
  }

  const isRound = (index) => cells.circle_kinds.includes(cells.kinds[index]);

  function paint() {
    const widthPx = canvas.clientWidth;
    if (!cells || !widthPx) return;
    const count = cells.ids.length;
    columns = Math.ceil(Math.max(Math.sqrt((count * widthPx) / HEIGHT_PX), widthPx / WIDEST_CELL_PX));
    cellPx = widthPx / columns;
    const scale = devicePixelRatio;
    canvas.width = Math.round(widthPx * scale);
    canvas.height = Math.ceil(Math.ceil(count / columns) * cellPx * scale);
    const pen = canvas.getContext("2d");
    const edge = (place) => Math.round(place * cellPx * scale);
    const gap = Math.max(Math.round(scale), Math.round(cellPx * scale * 0.08));
    const square = (index) => {
      const [column, row] = [index % columns, Math.floor(index / columns)];
      return [edge(column), edge(row), edge(column + 1) - edge(column) - gap, edge(row + 1) - edge(row) - gap];
    };
    cells.codes.forEach((code, index) => {
      const [x, y, width, height] = square(index);
      pen.fillStyle = cells.legend[code][1];
      if (cells.realIds.includes(cells.ids[index])) fillDiamond(pen, x, y, width, height);
      else if (isRound(index)) fillCircle(pen, x + width / 2, y + height / 2, Math.min(width, height) / 2);
      else pen.fillRect(x, y, width, height);
      if (!cells.on[index]) return;
      pen.fillStyle = "#FFFFFF";
      fillCircle(pen, x + width / 2, y + height / 2, cellPx * scale * 0.15);
    });
    for (const [colour, widthOfLine] of [["#FFFFFF", 5], ["#1B2430", 2.5]]) {
      Object.assign(pen, { strokeStyle: colour, lineWidth: widthOfLine * scale });
      pen.strokeRect(...square(chosen));
    }
  }

  function indexAt(event) {
    const column = Math.min(Math.floor(event.offsetX / cellPx), columns - 1);
    return Math.floor(event.offsetY / cellPx) * columns + column;
  }

  function choose(index) {
    if (index < 0 || index >= cells.ids.length) return;
    chosen = index;
    paint();
    onChoice();
  }

  canvas.onclick = (event) => choose(indexAt(event));
  canvas.onpointermove = (event) => {
    const index = indexAt(event);
    const kind = isMixed ? ` (${cells.kind_names[cells.kinds[index]]})` : "";
    canvas.title = index in cells.ids ? `${cells.ids[index]}${kind}: ${cells.legend[cells.codes[index]][0]}` : "";
  };
  canvas.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns }[event.key];
    if (!step) return;
    event.preventDefault();
    choose(chosen + step);
  };
  addEventListener("resize", paint);

  function show(latest) {
    byId("fleet").hidden = !latest.ids.length;
    if (!latest.ids.length) return;
    cells = latest;
    isMixed = new Set(cells.kinds).size > 1;
    byId("circles-note").textContent = cells.circle_names && `Circles are ${cells.circle_names}.`;
    chosen = Math.min(chosen, cells.ids.length - 1);
    const [shown, all] = [cells.ids.length, cells.of].map((count) => count.toLocaleString("en"));
    byId("fleet-title").textContent = shown === all ? "Every load" : `${shown} of the ${all} loads`;
    const named = cells.named.map((code) => cells.legend[code]);
    const entries = named.map(([name, colour]) => {
      const entry = Object.assign(document.createElement("li"), { textContent: name });
      entry.style.setProperty("--swatch", colour);
      return entry;
    });
    byId("legend").replaceChildren(...entries);
    paint();
  }

  return { show, chosenId: () => cells?.ids[chosen], whenChosen: (action) => (onChoice = action) };
})();
