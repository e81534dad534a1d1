// Fetches each group of charts when it comes near the view, and draws each chart when it comes into it.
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
const PX_PER_RUN = 1.5, MIN_RUN_POINTS = 3;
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

// The lowest and the highest of each run of points, so that no spike is lost. A line breaks between two channels.
function thinned(trace, runs) {
  const step = Math.ceil(trace.y?.length / runs), kept = [];
  if (trace.z || trace.mode === "markers" || trace.error_y?.visible || step < MIN_RUN_POINTS) return trace;
  for (let start = 0; start < trace.y.length; start += step) {
    let low, high, gap;
    for (let n = start; n < Math.min(start + step, trace.y.length); n++) {
      if (trace.x[n] === null) gap = n;
      if (trace.y[n] === null) continue;
      if (!(trace.y[low] <= trace.y[n])) low = n;
      if (!(trace.y[high] >= trace.y[n])) high = n;
    }
    kept.push(...[...new Set([low ?? start, high, gap])].filter((n) => n !== undefined).sort((a, b) => a - b));
  }
  return {...trace, x: kept.map((n) => trace.x[n]), y: kept.map((n) => trace.y[n])};
}

async function draw(chart) {
  const {data, layout} = JSON.parse(chart.previousElementSibling.textContent);
  const axes = {xaxis: {...AXIS, ...layout.xaxis}, yaxis: {...AXIS, ...layout.yaxis}};
  if (chart.clientWidth < NARROW_PX && axes.xaxis.tickvals?.length > MOST_NARROW_TICKS) {
    for (const key of ["tickvals", "ticktext"]) axes.xaxis[key] = axes.xaxis[key].filter((_, n) => n % 2 === 0);
  }
  const overview = data.map((trace) => thinned(trace, chart.clientWidth / PX_PER_RUN));
  await Plotly.newPlot(chart, overview, {...LOOK, ...layout, ...axes}, {responsive: true, displayModeBar: false, doubleClick: "reset+autosize"});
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
