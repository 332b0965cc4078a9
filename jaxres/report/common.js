// What the report's plots share. No user's text ever reaches the library: it stays in the HTML.

async function unpack(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

function shown(value, digits = 4) {
  if (!Number.isFinite(value)) return "-";
  const isWhole = Math.abs(value) >= 10 ** digits;
  return value.toLocaleString("en", isWhole ? {maximumFractionDigits: 0} : {maximumSignificantDigits: digits});
}

function padded(low, high) {
  const margin = 0.05 * (high - low) || 0.05 * Math.abs(high) || 1;
  return {start: low - margin, end: high + margin};
}

function newPlot(box, options) {
  const plot = Bokeh.Plotting.figure({
    height: box.clientHeight, sizing_mode: "stretch_width", min_border_left: 72, ...options,
  });
  plot.toolbar.logo = null;
  plot.toolbar.autohide = true;
  for (const grid of plot.center) grid.grid_line_color = "#eeeeee";
  for (const axis of [...plot.left, ...plot.below]) {
    axis.setv({axis_line_color: "#999999", major_tick_line_color: "#999999", minor_tick_line_color: null});
    if (axis.formatter instanceof Bokeh.BasicTickFormatter) axis.formatter.setv({power_limit_high: 8, power_limit_low: -5});
  }
  return plot;
}

// A long page has hundreds of plots, so each is drawn when it comes near the screen.
function whenNear(element, react) {
  const observer = new IntersectionObserver(entries => react(entries.at(-1).isIntersecting), {rootMargin: "150px"});
  observer.observe(element);
}

// One at a time, so that the page answers in between.
let queue = Promise.resolve();
function inTurn(task) {
  queue = queue.then(task).catch(console.error).then(() => new Promise(done => setTimeout(done)));
}
