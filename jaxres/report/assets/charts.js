// Plots through time, which zoom together, and duration curves.

const FAR = 4; // A limit that is so many times the highest result would flatten it, so it is left off the top.
const HALO = {stroke: "white", "stroke-width": 3, "paint-order": "stroke"};

async function unpack(id) {
  const bytes = Uint8Array.from(atob(byId(id).textContent), letter => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function unpackLine(bytes, {start, count, base}) {
  const words = new Uint32Array(count);
  for (let i = 0; i < count; i++) {
    words[i] = (bytes[start + i] << 8) | (bytes[start + count + i] << 16) | (bytes[start + 2 * count + i] << 24);
  }
  return Float64Array.from(new Float32Array(words.buffer), value => value + base);
}

// Where there are more steps than pixels, each pixel keeps its lowest and its highest value.
function outline(edges, values, [first, last], isFlow, pixels) {
  const points = [], stop = isFlow ? last + 1 : last + 2;
  const width = Math.ceil((stop - first) / pixels);
  for (let from = first; from < stop; from += width) {
    let [lowest, highest] = [from, from];
    for (let i = from; i < Math.min(from + width, stop); i++) {
      if (values[i] < values[lowest] || Number.isNaN(values[lowest])) lowest = i;
      if (values[i] > values[highest] || Number.isNaN(values[highest])) highest = i;
    }
    for (const i of new Set([Math.min(lowest, highest), Math.max(lowest, highest)])) {
      points.push([edges[i], values[i]]);
      if (isFlow && width === 1) points.push([edges[i + 1], values[i]]);
    }
  }
  return points;
}

class Chart extends Plot {
  constructor(figure, layout, bytes, timeline) {
    super(figure);
    Object.assign(this, {layout, bytes, timeline, ticks: [...figure.querySelectorAll("input")]});
    for (const tick of this.ticks) tick.addEventListener("change", () => this.refresh());
  }

  get lines() {
    return (this.unpacked ??= this.layout.lines.map(line => ({...line, values: unpackLine(this.bytes, line)})));
  }

  paint(size) {
    const all = this.lines.map(line => ({...line, points: this.points(line, size.width)}));
    const ticked = all.filter((_, k) => this.ticks[k].checked), [x, xTicks] = this.axis();
    const frame = new Frame(size, x, this.scale(ticked), xTicks);
    for (const {points, role, colour, dashes} of ticked.toReversed()) {
      const stroke = {stroke: colour, "stroke-width": role === "result" ? 1.4 : 1.1, "stroke-dasharray": dashes};
      if (role === "band") frame.path([...points, ...all[0].points.toReversed()], {fill: colour, opacity: 0.18});
      else if (role !== "end") frame.path(points, stroke);
      else for (const point of points.filter(([, y]) => Number.isFinite(y))) frame.dot(point, 3.5, {fill: colour});
    }
    const isAbove = ({role, points}) => role === "limit" && points.every(([, y]) => !(y <= frame.y[1]));
    const above = this.ticks.filter((tick, k) => tick.checked && isAbove(all[k]));
    const names = above.map(tick => `↑ ${tick.parentElement.querySelector(".name").textContent}`).join("  ");
    addTo(frame.svg, "text", {x: frame.right - 2, y: 11, "text-anchor": "end", fill: GREY, ...HALO}, names);
    this.cursor = frame.rule(0, frame.top, 0, frame.bottom, "none");
    return frame;
  }

  draw(size) {
    super.draw(size);
    this.read();
  }

  // One that suits the part in view.
  scale(lines) {
    let [low, high] = this.layout.fromZero ? [0, 0] : [Infinity, -Infinity];
    const isLimit = line => line.role === "limit";
    const finite = line => line.points.map(([, y]) => y).filter(Number.isFinite);
    for (const values of lines.filter(line => !isLimit(line)).map(finite)) {
      if (values.length) [low, high] = [Math.min(low, ...values), Math.max(high, this.highest(values))];
    }
    const reach = FAR * Math.max(-low, high) || Infinity;
    const limits = lines.filter(isLimit).flatMap(finite).filter(value => Math.abs(value) <= reach);
    for (const value of limits) [low, high] = [Math.min(low, value), Math.max(high, value)];
    const [bottom, top] = low <= high ? padded(low, high) : [0, 1];
    return [low === 0 ? -0.01 * top : bottom, top];
  }

  highest(values) {
    return Math.max(...values);
  }

  // Show where the cursor is, and each line's value there.
  read() {
    if (!this.frame) return;
    const at = Plot.isPrinting ? null : this.reading(), pixel = at ? this.frame.across(at.x) : 0;
    const isInView = at && this.frame.left <= pixel && pixel <= this.frame.right;
    for (const [name, value] of Object.entries({x1: pixel, x2: pixel, stroke: isInView ? "#888888" : "none"})) {
      this.cursor.setAttribute(name, value);
    }
    this.readout.textContent = at?.label ?? "";
    this.figure.querySelectorAll("output").forEach((output, k) => {
      const value = at && this.lines[k].values[at.index];
      // A level's last digits matter, though its first ones never change.
      output.textContent = !at ? "" : this.layout.fromZero ? shown(value) : withDecimals(value, 2);
    });
  }
}

class TimeChart extends Chart {
  axis() {
    return [this.timeline.window, this.timeline.dated ? dateTicks : wholeTicks];
  }

  points({values}, pixels) {
    return outline(this.timeline.edges, values, this.timeline.inView, this.layout.kind === "flow", pixels);
  }

  reading() {
    const {timeline} = this, {step, stride} = timeline, isState = this.layout.kind === "state";
    if (step === null) return null;
    const label = `${stride > 1 ? `${stride} periods from ` : ""}${timeline.name(step)}`;
    return {label, index: step + isState, x: isState ? timeline.edges[step + 1] : timeline.middle(step)};
  }

  point(spot) {
    this.timeline.point(spot && this.timeline.find(within(this.frame.at(spot)[0], ...this.timeline.window)));
  }

  zoom(...corners) {
    this.timeline.show(corners.map(spot => within(this.frame.at(spot)[0], ...this.timeline.window)).sort((a, b) => a - b));
  }

  reset() {
    this.timeline.show(this.timeline.whole);
  }

  keys(isFast) {
    const {timeline} = this, [first, last] = timeline.inView, stride = isFast ? Math.ceil((last - first + 1) / 20) : 1;
    const move = steps => () => timeline.goTo(timeline.step === null ? first : timeline.step + steps);
    return {
      ArrowLeft: move(-stride), ArrowRight: move(stride), Home: () => timeline.goTo(first), End: () => timeline.goTo(last),
      ...this.zoomKeys(times => timeline.magnify(times)),
    };
  }
}

class DurationChart extends Chart {
  share = null; // of the time, in whole per cent, that is being read

  axis() {
    return [[0, 100], (range, most) => numberTicks(range, Math.max(5, most)).map(([value]) => [value, `${value}%`])];
  }

  // The rarest floods would flatten all the rest.
  highest(values) {
    const rare = values[Math.round(0.02 * values.length)];
    return rare > 0 ? Math.min(values[0], 1.5 * rare) : values[0];
  }

  points({values}) {
    return Array.from(values, (value, i) => [(100 * i) / (values.length - 1), value]);
  }

  reading() {
    const {share} = this, index = Math.round((share * (this.lines[0].values.length - 1)) / 100);
    return share === null ? null : {x: share, index, label: `At least, for ${share}% of the time`};
  }

  goTo(share) {
    this.share = share === null ? null : within(Math.round(share), 0, 100);
    this.read();
  }

  point(spot) {
    this.goTo(spot && this.frame.at(spot)[0]);
  }

  keys(isFast) {
    const stride = isFast ? 10 : 1, move = steps => () => this.goTo(this.share === null ? 0 : this.share + steps);
    return {ArrowLeft: move(-stride), ArrowRight: move(stride), Home: () => this.goTo(0), End: () => this.goTo(100)};
  }
}

async function startCharts() {
  const layout = JSON.parse(byId("layout").textContent), bytes = await unpack("numbers");
  const timeline = new Timeline(layout.time);
  const charts = [...document.querySelectorAll("figure[data-chart]")].map(figure => {
    const own = layout.charts[figure.dataset.chart];
    return new (own.kind === "duration" ? DurationChart : TimeChart)(figure, own, bytes, timeline);
  });
  timeline.charts = charts.filter(chart => chart instanceof TimeChart);
  const buttons = {
    whole: () => timeline.show(timeline.whole), nearer: () => timeline.magnify(2), further: () => timeline.magnify(0.5),
    earlier: () => timeline.slide(-0.5), later: () => timeline.slide(0.5),
  };
  for (const [id, action] of Object.entries(buttons)) byId(id).addEventListener("click", action);
  buttons.whole();
}
