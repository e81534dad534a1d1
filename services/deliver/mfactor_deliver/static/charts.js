// Fetches each group of charts when it comes near the view, and draws each chart when it comes into it.
import {element, part, Refusal} from "./server.js";

const AXIS = {gridcolor: "#eef1f4", linecolor: "#c2c9d2", zerolinecolor: "#c2c9d2", showline: true, automargin: true, exponentformat: "none"};
const LOOK = {
  margin: {l: 56, r: 10, t: 10, b: 44}, hovermode: "closest",
  font: {family: getComputedStyle(document.body).fontFamily, size: 11.5, color: "#3d4858"},
  legend: {orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal"},
  // On a touch screen a drag must scroll the page.
  dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
};
const NARROW_PX = 440, MOST_NARROW_TICKS = 6;
const PX_PER_COLUMN = 1.5, MIN_POINTS_PER_COLUMN = 3, MANY_MARKS = 500, CELL_PX = 5;
let plotly;

function withPlotly() {
  return plotly ??= new Promise((onload, onerror) => {
    document.head.append(element("script", {src: new URL("plotly.min.js", import.meta.url), onload, onerror}));
  });
}

async function load(group) {
  try {
    group.replaceChildren((await Promise.all([part(group.dataset.load), withPlotly()]))[0]);
    group.querySelectorAll(".chart").forEach((chart) => inView.observe(chart));
  } catch (error) {
    const why = error instanceof Refusal ? error.message : "the server does not answer";
    group.replaceChildren(element("p", {className: "box"}, `This cannot be drawn: ${why}`));
  }
  group.removeAttribute("aria-busy");
}

// Of marks that would cover each other, one is drawn.
function uncovered(trace, {clientWidth, clientHeight}) {
  if (trace.y.length < MANY_MARKS) return trace;
  function cells(values, px) {
    const numbers = values.map((value) => typeof value === "string" ? Date.parse(value) : value ?? NaN), known = numbers.filter(Number.isFinite);
    const low = Math.min(...known), span = Math.max(...known) - low;
    return numbers.map((number) => Math.round((number - low) / span * px / CELL_PX));
  }
  const columns = cells(trace.x, clientWidth), rows = cells(trace.y, clientHeight);
  const kept = [...new Map(columns.map((column, n) => [`${column} ${rows[n]}`, n])).values()];
  return {...trace, x: kept.map((n) => trace.x[n]), y: kept.map((n) => trace.y[n])};
}

// The lowest and the highest point in each of so many columns, so that no spike is lost. A line breaks between two channels.
function thinned(trace, columns, isLog) {
  const {x, y} = trace, kept = [];
  if (trace.z || trace.error_y?.visible || y.length < MIN_POINTS_PER_COLUMN * columns) return trace;
  const known = x.filter((at) => at !== null), span = isLog && Math.log(known.reduce((a, b) => Math.max(a, b)) / known.reduce((a, b) => Math.min(a, b)));
  const columnOf = (n) => Math.floor(columns * (isLog ? Math.log(x[n]) / span : n / y.length));
  for (let n = 0; n < y.length;) {
    const start = n, column = columnOf(n);
    let low, high;
    for (; n < y.length && columnOf(n) === column; n++) {
      if (y[n] === null) continue;
      if (!(y[low] <= y[n])) low = n;
      if (!(y[high] >= y[n])) high = n;
    }
    n = Math.max(n, start + 1);
    kept.push(...(low === high ? [low ?? start] : [Math.min(low, high), Math.max(low, high)]));
  }
  return {...trace, x: kept.map((n) => x[n]), y: kept.map((n) => y[n])};
}

function shareTimeAxis(chart) {
  const {range} = chart.layout.xaxis;
  for (const other of chart.closest(".plots").querySelectorAll(".js-plotly-plot")) {
    if (String(other.layout.xaxis.range) !== String(range)) Plotly.relayout(other, {"xaxis.range": [...range]});
  }
}

async function draw(chart) {
  const {data, layout} = JSON.parse(chart.previousElementSibling.textContent);
  const axes = {xaxis: {...AXIS, ...layout.xaxis}, yaxis: {...AXIS, ...layout.yaxis}};
  if (chart.clientWidth < NARROW_PX && axes.xaxis.tickvals?.length > MOST_NARROW_TICKS) {
    for (const key of ["tickvals", "ticktext"]) axes.xaxis[key] = axes.xaxis[key].filter((_, n) => n % 2 === 0);
  }
  const above = chart.closest(".stacked .plots")?.querySelector(".js-plotly-plot");
  if (above) axes.xaxis.range = [...above.layout.xaxis.range];
  const overview = data.map((trace) => trace.mode === "markers" ? uncovered(trace, chart) : thinned(trace, chart.clientWidth / PX_PER_COLUMN, axes.xaxis.type === "log"));
  await Plotly.newPlot(chart, overview, {...LOOK, ...layout, ...axes}, {responsive: true, displayModeBar: false, doubleClick: "reset+autosize"});
  if (chart.closest(".stacked")) {
    chart.on("plotly_relayout", () => shareTimeAxis(chart));
  }
  // The first zoom brings all points.
  if (overview.some((trace, n) => trace !== data[n])) {
    chart.once("plotly_relayout", () => Plotly.restyle(chart, {x: data.map((trace) => trace.x), y: data.map((trace) => trace.y)}));
  }
}

function whenWithin(rootMargin, work) {
  return new IntersectionObserver((seen, observer) => {
    for (const {target} of seen.filter((entry) => entry.isIntersecting)) {
      observer.unobserve(target);
      // Each in a task of its own, so that the page answers in between.
      setTimeout(work, 0, target);
    }
  }, {rootMargin});
}

const nearView = whenWithin("300px", load), inView = whenWithin("0px", draw);

export function watchCharts(within) {
  within.querySelectorAll("[data-load]").forEach((group) => nearView.observe(group));
}
