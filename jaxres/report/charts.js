// Plots through time, which zoom together, and duration curves.

class Timeline {
  constructor({first, runs, dated, letters, stride}) {
    const edges = [first];
    for (const [step, count] of runs) for (let k = 0; k < count; k++) edges.push(edges.at(-1) + step);
    Object.assign(this, {dated, letters, stride, charts: []});
    this.edges = Float64Array.from(edges, edge => (dated ? 1000 * edge : edge));
    this.whole = {start: this.edges[0], end: this.edges.at(-1)};
    this.window = this.whole;
  }

  // The step that holds a moment.
  find(x) {
    let [low, high] = [0, this.edges.length - 2];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (this.edges[middle] <= x) low = middle; else high = middle - 1;
    }
    return low;
  }

  name(step) {
    const edge = this.edges[step];
    const date = () => new Date(edge).toISOString().slice(0, this.letters).replace("T", " ");
    return this.dated ? date() : `period ${edge + 0.5}`;
  }

  zoom({start, end}) {
    if (start === this.window.start && end === this.window.end) return;
    this.window = {start, end};
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      for (const chart of this.charts) if (chart.isNear) chart.refresh();
      this.describe();
    });
  }

  describe() {
    const {start, end} = this.window;
    const last = this.find(end - 1e-6 * (end - start));
    document.getElementById("window").textContent = `${this.name(this.find(start))} to ${this.name(last)}`;
  }

  point(x) {
    const step = x === null ? null : this.find(x);
    const when = step === null ? "" : `${this.stride > 1 ? `${this.stride} periods from ` : ""}${this.name(step)}`;
    for (const chart of this.charts) if (chart.isNear || x === null) chart.read(x, step, when);
  }
}

function unpackLine(bytes, {start, count, base}) {
  const words = new Uint32Array(count);
  for (let i = 0; i < count; i++) {
    words[i] = (bytes[start + i] << 8) | (bytes[start + count + i] << 16) | (bytes[start + 2 * count + i] << 24);
  }
  return Float64Array.from(new Float32Array(words.buffer), value => value + base);
}

// Where there are more steps than pixels, each pixel keeps its lowest and its highest value.
function outline(edges, values, first, last, isFlow, pixels) {
  const x = [], y = [];
  const stop = isFlow ? last + 1 : last + 2;
  const width = Math.ceil((stop - first) / pixels);
  for (let from = first; from < stop; from += width) {
    let [lowest, highest] = [from, from];
    for (let i = from; i < Math.min(from + width, stop); i++) {
      if (values[i] < values[lowest] || Number.isNaN(values[lowest])) lowest = i;
      if (values[i] > values[highest] || Number.isNaN(values[highest])) highest = i;
    }
    for (const i of lowest === highest ? [lowest] : [lowest, highest].sort((a, b) => a - b)) {
      x.push(edges[i]);
      y.push(values[i]);
      if (isFlow && width === 1) {
        x.push(edges[i + 1]);
        y.push(values[i]);
      }
    }
  }
  return {x, y};
}

class Chart {
  constructor(figure, layout, bytes, timeline) {
    Object.assign(this, {figure, layout, bytes, timeline, isNear: false, lines: []});
    this.box = figure.querySelector(".plot");
    this.ticks = [...figure.querySelectorAll("input")];
    for (const tick of this.ticks) tick.addEventListener("change", () => this.refresh());
    whenNear(this.box, isNear => {
      this.isNear = isNear;
      if (isNear) inTurn(() => this.isNear && (this.plot ? this.refresh() : this.draw()));
    });
  }

  async draw() {
    const plot = newPlot(this.box, {y_range: new Bokeh.Range1d(), ...this.options()});
    this.lines = this.layout.lines.map(line => ({
      ...line, values: unpackLine(this.bytes, line), source: new Bokeh.ColumnDataSource({data: {x: [], y: []}}),
    }));
    for (const {source, colour, role} of this.lines.toReversed()) {
      if (role === "band") {
        plot.patch({field: "x"}, {field: "y"}, {source, fill_color: colour, fill_alpha: 0.18, line_color: null});
        continue;
      }
      const isGiven = role === "given";
      const style = {line_color: colour, line_width: isGiven ? 1 : 1.4, line_alpha: role === "result" ? 0.9 : 0.55};
      plot.line({field: "x"}, {field: "y"}, {source, line_join: "bevel", ...style});
    }
    this.cursor = new Bokeh.Span({dimension: "height", line_color: "#888888", visible: false, level: "overlay"});
    plot.add_layout(this.cursor);
    this.plot = plot;
    this.refresh();
    const view = await Bokeh.Plotting.show(plot, this.box);
    await view.ready;
    this.box.addEventListener("pointermove", event => {
      const pixel = event.clientX - view.el.getBoundingClientRect().left;
      const {start, end} = plot.x_range, x = view.frame.x_scale.invert(pixel);
      this.point(start <= x && x <= end ? x : null);
    });
    this.box.addEventListener("pointerleave", () => this.point(null));
    this.connect();
    this.figure.dataset.drawn = "";
  }

  // Draw the ticked lines, on a scale that suits the part in view.
  refresh() {
    if (!this.plot) return;
    let [low, high] = this.layout.fromZero ? [0, 0] : [Infinity, -Infinity];
    this.lines.forEach((line, k) => {
      line.source.data = this.ticks[k].checked ? this.shape(line) : {x: [], y: []};
      const finite = line.source.data.y.filter(Number.isFinite);
      if (finite.length) [low, high] = [Math.min(low, ...finite), Math.max(high, this.highest(finite))];
    });
    const {start, end} = low <= high ? padded(low, high) : padded(0, 1);
    this.plot.y_range.setv({start, end, reset_start: start, reset_end: end});
  }

  shape(line) {
    const own = this.points(line);
    if (line.role !== "band") return own;
    const back = this.points(this.lines[0]);
    return {x: [...own.x, ...back.x.toReversed()], y: [...own.y, ...back.y.toReversed()]};
  }

  highest(values) {
    return Math.max(...values);
  }

  read(x, index, when) {
    if (!this.plot) return;
    this.cursor.setv({location: x, visible: x !== null});
    this.figure.querySelector(".when").textContent = when;
    this.figure.querySelectorAll("output").forEach((output, k) => {
      const value = this.lines[k].values[index + (this.layout.kind === "state")];
      // A level's last digits matter, though its first ones never change.
      output.textContent = x === null ? "" : this.layout.fromZero ? shown(value) : value.toFixed(2);
    });
  }
}

class TimeChart extends Chart {
  options() {
    const {whole, dated} = this.timeline;
    const limits = {bounds: [whole.start, whole.end], reset_start: whole.start, reset_end: whole.end};
    const zoom = new Bokeh.BoxZoomTool({dimensions: "width"});
    return {
      x_range: new Bokeh.Range1d({...whole, ...limits}), x_axis_type: dated ? "datetime" : "linear",
      tools: [zoom, "xpan", "xwheel_zoom", "reset", "save"], active_drag: zoom,
    };
  }

  connect() {
    const range = this.plot.x_range;
    range.change.connect(() => this.timeline.zoom(range));
    this.box.addEventListener("dblclick", () => this.timeline.zoom(this.timeline.whole));
  }

  refresh() {
    this.plot?.x_range.setv(this.timeline.window);
    super.refresh();
  }

  points({values}) {
    const {edges, window: {start, end}} = this.timeline;
    const [first, last] = [this.timeline.find(start), this.timeline.find(end)];
    return outline(edges, values, first, last, this.layout.kind === "flow", this.box.clientWidth || 1000);
  }

  point(x) {
    this.timeline.point(x);
  }
}

class DurationChart extends Chart {
  options() {
    return {x_range: new Bokeh.Range1d({start: 0, end: 100}), x_axis_label: "% of the time", tools: ["save"]};
  }

  connect() {
    this.plot.below[0].axis_label_text_font_style = "normal";
  }

  // The rarest floods would flatten all the rest.
  highest(values) {
    const rare = values[Math.round(0.02 * values.length)];
    return rare > 0 ? Math.min(values[0], 1.5 * rare) : values[0];
  }

  points({values}) {
    return {x: values.map((_, i) => (100 * i) / (values.length - 1)), y: values};
  }

  point(x) {
    const last = this.lines[0].values.length - 1, index = Math.round((x * last) / 100);
    this.read(x, index, x === null ? "" : `${shown((100 * index) / last)}% of the time, at least:`);
  }
}

async function startCharts() {
  const layout = JSON.parse(document.getElementById("layout").textContent);
  const bytes = new Uint8Array(await (await unpack("numbers")).arrayBuffer());
  const timeline = new Timeline(layout.time);
  const charts = [...document.querySelectorAll("figure[data-chart]")].map(figure => {
    const own = layout.charts[figure.dataset.chart];
    return new (own.kind === "duration" ? DurationChart : TimeChart)(figure, own, bytes, timeline);
  });
  timeline.charts = charts.filter(chart => chart instanceof TimeChart);
  timeline.describe();
  document.getElementById("whole").addEventListener("click", () => timeline.zoom(timeline.whole));
}
