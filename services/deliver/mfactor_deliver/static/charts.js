// Draws each chart when it first comes into view. Its data stand in the element before it.
const common = {
  height: 340, margin: {l: 60, r: 8, t: 28, b: 40}, showlegend: true, font: {family: "system-ui, sans-serif", size: 12},
  legend: {orientation: "h", y: -0.24, yanchor: "top"}, hovermode: "closest",
};
const watcher = new IntersectionObserver((seen) => {
  for (const {target} of seen.filter((entry) => entry.isIntersecting)) {
    watcher.unobserve(target);
    const {data, layout} = JSON.parse(target.previousElementSibling.textContent);
    const buttons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
    Plotly.newPlot(target, data, {...common, ...layout}, {responsive: true, displaylogo: false, modeBarButtons: buttons});
  }
}, {rootMargin: "400px"});
document.querySelectorAll(".chart").forEach((chart) => watcher.observe(chart));
