// Fetches each group of charts, and draws each chart, when it first comes near the view.
import {element, part, Refusal} from "./server.js";

const AXIS = {gridcolor: "#eef1f4", linecolor: "#c2c9d2", zerolinecolor: "#c2c9d2", showline: true, automargin: true, exponentformat: "none"};
const LOOK = {
  margin: {l: 56, r: 10, t: 10, b: 44}, hovermode: "closest",
  font: {family: getComputedStyle(document.body).fontFamily, size: 11.5, color: "#3d4858"},
  legend: {orientation: "h", x: 0, y: 1, yanchor: "bottom"},
  // On a touch screen a drag must scroll the page.
  dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
};
const NARROW_PX = 440, MOST_NARROW_TICKS = 6;
let plotly;

function withPlotly() {
  return plotly ??= new Promise((onload, onerror) => {
    document.head.append(element("script", {src: new URL("plotly.min.js", import.meta.url), onload, onerror}));
  });
}

async function load(group) {
  try {
    group.replaceChildren((await Promise.all([part(group.dataset.load), withPlotly()]))[0]);
    group.querySelectorAll(".chart").forEach((chart) => watcher.observe(chart));
  } catch (error) {
    const why = error instanceof Refusal ? error.message : "the server does not answer";
    group.replaceChildren(element("p", {className: "box"}, `This cannot be drawn: ${why}`));
  }
  group.removeAttribute("aria-busy");
}

function draw(chart) {
  const {data, layout} = JSON.parse(chart.previousElementSibling.textContent);
  const axes = {xaxis: {...AXIS, ...layout.xaxis}, yaxis: {...AXIS, ...layout.yaxis}};
  if (chart.clientWidth < NARROW_PX && axes.xaxis.tickvals?.length > MOST_NARROW_TICKS) {
    for (const key of ["tickvals", "ticktext"]) axes.xaxis[key] = axes.xaxis[key].filter((_, n) => n % 2 === 0);
  }
  Plotly.newPlot(chart, data, {...LOOK, ...layout, ...axes}, {responsive: true, displayModeBar: false, doubleClick: "reset+autosize"});
}

const watcher = new IntersectionObserver((seen) => {
  for (const {target} of seen.filter((entry) => entry.isIntersecting)) {
    watcher.unobserve(target);
    // Each in a task of its own, so that the page answers in between.
    setTimeout(target.dataset.load ? load : draw, 0, target);
  }
}, {rootMargin: "300px"});

export function watchCharts(within) {
  within.querySelectorAll("[data-load]").forEach((group) => watcher.observe(group));
}
