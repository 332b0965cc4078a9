// A front's plots and table: filter its points by the worst value allowed for each objective, and pick one.

const KEPT = "#0072B2", DROPPED = "#c8c8c8", KNEE = "#D55E00";
const NEAR = 30; // pixels, within which a point is pointed at

// The folder that this page is in, as a shell takes it. Over a network, that is not known.
function ownFolder() {
  if (location.protocol !== "file:") return ".";
  const path = decodeURIComponent(new URL(".", location).pathname).replace(/(.)\/$/, "$1");
  if (location.host) return `"//${location.host}${path}"`;
  if (/^\/[a-z]:/i.test(path)) return `"${path.slice(1)}"`;
  return /^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`;
}

class Explorer {
  constructor(section) {
    Object.assign(this, JSON.parse(section.querySelector(".values").textContent), {section});
    this.limits = [...section.querySelectorAll(".limit")].map((row, goal) => this.limit(row, goal));
    this.rows = [...section.querySelectorAll(".points tbody tr")];
    this.rows.forEach((row, k) => {
      row.cells[0].replaceChildren(Object.assign(document.createElement("button"), {textContent: k, title: `Pick point ${k}`}));
      row.addEventListener("click", () => this.pick(k));
    });
    this.plots = [...section.querySelectorAll("figure")].map(one => new ("x" in one.dataset ? Scatter : Parallel)(one, this));
    byId("copy").addEventListener("click", () => this.copy());
    this.filter();
    this.pick(this.knee);
  }

  // A slider and a box, which are kept in step. An empty box sets no limit.
  limit(row, goal) {
    const [slider, box] = row.querySelectorAll("input");
    const values = this.values.map(point => point[goal]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const [worst, best] = this.maximise[goal] ? [low, high] : [high, low];
    const digits = Math.min(15, 3 + Math.ceil(Math.log10(Math.max(1, Math.max(-low, high) / (high - low || 1)))));
    slider.addEventListener("input", () => {
      const share = slider.value / slider.max, value = worst + share * (best - worst);
      box.value = share === 0 ? "" : share === 1 ? best : Number(value.toPrecision(digits));
      this.filter();
    });
    box.addEventListener("input", () => {
      slider.value = box.value === "" ? 0 : (slider.max * (box.value - worst)) / (best - worst || 1);
      this.filter();
    });
    const allows = value => box.value === "" || (this.maximise[goal] ? value >= +box.value : value <= +box.value);
    return {allows, worst, best};
  }

  filter() {
    this.kept = this.values.map(point => this.limits.every((limit, goal) => limit.allows(point[goal])));
    this.rows.forEach((row, k) => (row.hidden = !this.kept[k]));
    this.section.querySelector(".count").textContent = `${this.kept.filter(Boolean).length} of ${this.kept.length}`;
    for (const plot of this.plots) plot.refresh();
  }

  // With the table's own digits. The held-out values are in the columns after the others.
  describe(point, goals, years = "train") {
    const first = 1 + (years === "test" ? this.names.length : 0);
    return goals.map(goal => `${this.names[goal]} ${this.rows[point].cells[first + goal].textContent}`).join("; ");
  }

  pick(point) {
    const goals = [...this.names.keys()];
    const later = this.heldOut ? `. In the held-out years: ${this.describe(point, goals, "test")}` : "";
    this.picked = point;
    this.rows.forEach((row, k) => row.classList.toggle("chosen", k === point));
    byId("picked").textContent = `Point ${point}${point === this.knee ? ", the knee" : ""}`;
    byId("picked-values").textContent = this.describe(point, goals) + later;
    byId("command").textContent = `jaxres pick ${ownFolder()} --point ${point}${this.isSaved ? ` --out point-${point}` : ""}`;
    byId("copy").textContent = "Copy";
    const column = this.section.querySelectorAll(".figures tr > :last-child");
    column.forEach((cell, row) => (cell.textContent = row ? this.figures[point][row - 1] : `Point ${point}`));
    for (const plot of this.plots) plot.refresh();
  }

  async copy() {
    getSelection().selectAllChildren(byId("command"));
    const isCopied = await navigator.clipboard?.writeText(byId("command").textContent).then(() => true, () => false);
    byId("copy").textContent = isCopied ? "Copied" : "Press Ctrl+C";
  }
}

class FrontPlot extends Plot {
  constructor(figure, front) {
    super(figure);
    this.front = front;
  }

  // Each point's number, colour and opacity, with the knee on top.
  get looks() {
    const {kept, knee} = this.front;
    const looks = kept.map((isKept, k) => [k, !isKept ? DROPPED : k === knee ? KNEE : KEPT, k === knee ? 1 : 0.6]);
    return [...looks.toSpliced(knee, 1), looks[knee]];
  }

  get kept() {
    return [...this.front.kept.keys()].filter(k => this.front.kept[k]);
  }

  nearest(spot) {
    const distances = this.kept.map(k => this.distance(k, spot)), least = Math.min(...distances.filter(Number.isFinite));
    return least <= NEAR ? this.kept[distances.indexOf(least)] : null;
  }

  read(point) {
    this.readout.textContent = point === null ? "" : `Point ${point}: ${this.front.describe(point, this.goals, this.years)}`;
  }

  point(spot) {
    this.read(spot && this.nearest(spot));
  }

  choose(spot) {
    const point = this.nearest(spot);
    if (point !== null) this.front.pick(point);
  }

  keys(isFast) {
    const across = k => this.points[k][this.goals[0]], order = this.kept.sort((a, b) => across(a) - across(b));
    const goTo = place => () => {
      this.front.pick(order[within(place, 0, order.length - 1)] ?? this.front.picked);
      this.read(this.front.picked);
    };
    const now = order.indexOf(this.front.picked), stride = isFast ? 10 : 1;
    return {ArrowLeft: goTo(now - stride), ArrowRight: goTo(now + stride), Home: goTo(0), End: goTo(Infinity)};
  }
}

class Scatter extends FrontPlot {
  constructor(figure, front) {
    super(figure, front);
    const {x, y, years} = figure.dataset;
    Object.assign(this, {goals: [+x, +y], years, points: years === "test" ? front.heldOut : front.values});
    this.exact = (years === "test" ? null : front.exact) ?? [];
    this.standard = front.standard ? [front.standard[years]] : [];
    const all = [...this.points, ...this.exact, ...this.standard];
    const columns = this.goals.map(goal => all.map(row => row[goal]).filter(Number.isFinite));
    this.whole = this.ranges = columns.map(values => padded(Math.min(...values), Math.max(...values)));
  }

  pair(row) {
    return this.goals.map(goal => row[goal] ?? NaN);
  }

  paint(size) {
    const frame = new Frame(size, ...this.ranges);
    const dot = (row, r, style) => this.pair(row).every(Number.isFinite) && frame.dot(this.pair(row), r, style);
    for (const row of this.exact) dot(row, 1, {fill: GREY});
    for (const row of this.standard) dot(row, 5, {fill: "black"});
    for (const [k, fill, opacity] of this.looks) dot(this.points[k], k === this.front.knee ? 6 : 3.5, {fill, opacity});
    dot(this.points[this.front.picked], 9, {fill: "none", stroke: "black", "stroke-width": 1.5});
    return frame;
  }

  distance(k, [column, row]) {
    const [x, y] = this.pair(this.points[k]);
    return Math.hypot(this.frame.across(x) - column, this.frame.up(y) - row);
  }

  dragged(corner, opposite) {
    const height = Math.abs(opposite[1] - corner[1]), whole = super.dragged(corner, opposite);
    return height < LEAST_DRAG ? whole : {...whole, y: Math.min(corner[1], opposite[1]), height};
  }

  zoom(corner, opposite) {
    const {x, y, width, height} = this.dragged(corner, opposite);
    const [low, high] = [this.frame.at([x, y + height]), this.frame.at([x + width, y])];
    this.show([0, 1].map(axis => [low[axis], high[axis]]));
  }

  magnify(times) {
    const centre = this.pair(this.points[this.front.picked]);
    this.show(this.ranges.map(([low, high], axis) => [-1, 1].map(side => centre[axis] + (side * (high - low)) / times / 2)));
  }

  reset() {
    this.show(this.whole);
  }

  // No nearer than the numbers can be told apart.
  show(ranges) {
    if (ranges.every(([low, high]) => high - low > 1e-12 * Math.abs(high))) this.ranges = ranges;
    this.refresh();
  }

  keys(isFast) {
    return {...super.keys(isFast), ...this.zoomKeys(times => this.magnify(times))};
  }
}

class Parallel extends FrontPlot {
  constructor(figure, front) {
    super(figure, front);
    const height = (value, goal) => {
      const {worst, best} = front.limits[goal];
      return best === worst ? 1 : (value - worst) / (best - worst);
    };
    Object.assign(this, {goals: [...front.names.keys()], points: front.values.map(point => point.map(height))});
  }

  paint(size) {
    const frame = new Frame(size, [-0.5, this.goals.length - 0.5], padded(0, 1), noTicks, noTicks);
    const line = (k, style) => frame.path(this.points[k].entries(), style);
    for (const goal of this.goals) frame.path([[goal, 0], [goal, 1]], {stroke: "#999999"});
    for (const [k, stroke, opacity] of this.looks) line(k, {stroke, opacity});
    line(this.front.picked, {stroke: "black", "stroke-width": 2});
    return frame;
  }

  distance(k, spot) {
    const x = within(this.frame.at(spot)[0], 0, this.goals.length - 1), left = Math.min(Math.floor(x), this.goals.length - 2);
    const [from, to] = this.points[k].slice(left);
    return Math.abs(this.frame.up(from + (x - left) * (to - from)) - spot[1]);
  }
}
