// Draws every chart, in reports and on the dashboard, with one look.
"use strict";

const Charts = (() => {
  const FONT = getComputedStyle(document.body).fontFamily;
  const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "reset" };
  const AXIS = {
    automargin: true,
    gridcolor: "#EBEEF2",
    linecolor: "#B9C1CB",
    zeroline: false,
    exponentformat: "none",
    separatethousands: true,
    title: { standoff: 8, font: { size: 12 } },
  };
  const LOOK = {
    font: { family: FONT, size: 12, color: "#3D4856" },
    colorway: ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#7C8794"],
    margin: { l: 56, r: 12, t: 12, b: 40 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
    hoverlabel: { namelength: -1, bgcolor: "#FFFFFF", bordercolor: "#D3D9E0" },
    // A finger on a chart must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: { ...AXIS, showline: true, ticks: "outside", ticklen: 4, tickcolor: "#B9C1CB", spikethickness: 1 },
    yaxis: { ...AXIS, ticklabelstandoff: 5 },
  };

  const resizer = new ResizeObserver((entries) => {
    for (const { target } of entries) {
      if (target.layout && target.clientWidth) Plotly.Plots.resize(target);
    }
  });

  // Plotly's own button would save a picture of whatever size the window gives the chart.
  function download(card) {
    const name = card.querySelector("h3").textContent.toLowerCase().replace(/[^a-z0-9]+/g, "-");
    const size = { width: 900, height: 400 };
    Plotly.downloadImage(card.querySelector(".plot"), { format: "svg", filename: name, ...size });
  }

  async function draw(card, figure) {
    const plot = card.querySelector(".plot");
    const first = !plot.layout;
    if (figure.layout?.height) plot.style.height = `${figure.layout.height}px`;
    // With uirevision, a redrawn chart keeps the reader's zoom.
    const layout = { template: { layout: LOOK }, uirevision: "kept", ...figure.layout, height: undefined };
    await Plotly.react(plot, figure.data, structuredClone(layout), CONFIG);
    if (first) {
      card.querySelector(".export").onclick = () => download(card);
      resizer.observe(plot);
    }
  }

  // One at a time, so that the first chart shows while the others are still to come.
  async function drawStored() {
    for (const card of document.querySelectorAll(".chart")) {
      const figures = JSON.parse(card.querySelector("script").textContent);
      const menu = card.querySelector("select");
      if (menu) menu.onchange = () => draw(card, figures[menu.selectedIndex]);
      await draw(card, figures[menu?.selectedIndex ?? 0]);
      await new Promise((resume) => setTimeout(resume));
    }
    document.body.dataset.drawn = "true";
  }

  return { draw, drawStored };
})();
