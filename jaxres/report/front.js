// A front's plots and table, filtered by the worst value allowed for each objective.

const KEPT = "#0072B2", DROPPED = "#d0d0d0", KNEE = "#D55E00";

class Explorer {
  constructor(section) {
    Object.assign(this, JSON.parse(section.querySelector(".values").textContent));
    Object.assign(this, {section, sources: [], kept: []});
    this.limits = [...section.querySelectorAll(".limit")].map((row, goal) => this.limit(row, goal));
    this.rows = [...section.querySelectorAll("tbody tr")];
    for (const figure of section.querySelectorAll("figure")) {
      let isBegun = false;
      whenNear(figure, isNear => {
        if (isNear && !isBegun) inTurn(() => this.draw(figure));
        isBegun ||= isNear;
      });
    }
    this.filter();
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
    return {allows, worst, best, digits};
  }

  filter() {
    this.kept = this.values.map(point => this.limits.every((limit, goal) => limit.allows(point[goal])));
    this.rows.forEach((row, k) => (row.hidden = !this.kept[k]));
    this.section.querySelector(".count").textContent = `${this.kept.filter(Boolean).length} of ${this.kept.length}`;
    for (const source of this.sources) source.data = {...source.data, ...this.looks()};
  }

  looks() {
    const colour = this.kept.map((isKept, k) => (!isKept ? DROPPED : k === this.knee ? KNEE : KEPT));
    return {colour, alpha: this.kept.map((isKept, k) => (k === this.knee ? 1 : isKept ? 0.65 : 0.3))};
  }

  source(data) {
    const point = this.values.map((_, k) => k);
    this.sources.push(new Bokeh.ColumnDataSource({data: {...data, point, ...this.looks()}}));
    return this.sources.at(-1);
  }

  async draw(figure) {
    const box = figure.querySelector(".plot");
    const plot = "x" in figure.dataset ? this.scatter(box, figure.dataset) : this.parallel(box);
    await (await Bokeh.Plotting.show(plot, box)).ready;
    figure.dataset.drawn = "";
  }

  scatter(box, {x, y, years}) {
    const points = years === "test" ? this.heldOut : this.values;
    const standard = this.standard?.[years], exact = years === "test" ? null : this.exact;
    const all = [...points, ...(exact ?? []), ...(standard ? [standard] : [])];
    const column = (rows, goal) => rows.map(row => row[goal]);
    const range = goal => new Bokeh.Range1d(padded(Math.min(...column(all, goal)), Math.max(...column(all, goal))));
    const plot = newPlot(box, {x_range: range(x), y_range: range(y), tools: ["box_zoom", "pan", "reset", "save"]});
    if (exact) plot.scatter(column(exact, x), column(exact, y), {size: 2, color: "#666666"});
    if (standard) plot.scatter([standard[x]], [standard[y]], {marker: "x", size: 11, line_width: 2, color: "black"});
    const texts = goal => column(points, goal).map(value => shown(value, this.limits[goal].digits + 1));
    const size = points.map((_, k) => (k === this.knee ? 12 : 7));
    const source = this.source({x: column(points, x), y: column(points, y), size, across: texts(x), up: texts(y)});
    const style = {size: {field: "size"}, fill_color: {field: "colour"}, fill_alpha: {field: "alpha"}, line_color: null};
    const dots = plot.scatter({field: "x"}, {field: "y"}, {source, ...style});
    const tooltips = [["point", "@point"], ["across", "@across"], ["up", "@up"]];
    plot.add_tools(new Bokeh.HoverTool({renderers: [dots], tooltips}));
    return plot;
  }

  parallel(box) {
    const goals = this.limits.map((_, goal) => goal);
    const height = (value, goal) => {
      const {worst, best} = this.limits[goal];
      return best === worst ? 1 : (value - worst) / (best - worst);
    };
    const plot = newPlot(box, {
      x_range: new Bokeh.Range1d({start: -0.5, end: goals.length - 0.5}), y_range: new Bokeh.Range1d(padded(0, 1)),
      x_axis_type: null, y_axis_type: null, min_border: 0, min_border_left: 0, toolbar_location: null, tools: [],
    });
    plot.segment(goals, goals.map(() => 0), goals, goals.map(() => 1), {line_color: "#999999"});
    const source = this.source({xs: this.values.map(() => goals), ys: this.values.map(point => point.map(height))});
    const style = {line_color: {field: "colour"}, line_alpha: {field: "alpha"}};
    const lines = plot.multi_line({field: "xs"}, {field: "ys"}, {source, ...style});
    plot.add_tools(new Bokeh.HoverTool({renderers: [lines], tooltips: [["point", "@point"]], line_policy: "interp"}));
    return plot;
  }
}
