// The periods of the plots through time, and the part of them that all those plots show.

const FEWEST_STEPS = 2; // that a zoom leaves in view

class Timeline {
  constructor({first, runs, dated, letters, stride}) {
    const edges = [first];
    for (const [step, count] of runs) for (let k = 0; k < count; k++) edges.push(edges.at(-1) + step);
    Object.assign(this, {dated, letters, stride, charts: [], steps: edges.length - 1, step: null});
    this.edges = Float64Array.from(edges, edge => (dated ? 1000 * edge : edge));
    this.whole = this.window = [this.edges[0], this.edges.at(-1)];
  }

  // The step that holds a moment.
  find(x) {
    let [low, high] = [0, this.steps - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (this.edges[middle] <= x) low = middle; else high = middle - 1;
    }
    return low;
  }

  get inView() {
    const [start, end] = this.window;
    return [this.find(start), this.find(end - 1e-6 * (end - start))];
  }

  middle(step) {
    return (this.edges[step] + this.edges[step + 1]) / 2;
  }

  name(step) {
    const edge = this.edges[step];
    const date = () => new Date(edge).toISOString().slice(0, this.letters).replace("T", " ");
    return this.dated ? date() : `period ${edge + 0.5}`;
  }

  show([start, end]) {
    const [first, last] = this.whole, all = last - first;
    const length = Math.min(Math.max(end - start, (FEWEST_STEPS * all) / this.steps), all);
    const from = within((start + end - length) / 2, first, last - length);
    this.window = [from, from + length];
    for (const chart of this.charts) chart.refresh();
    byId("window").textContent = this.inView.map(step => this.name(step)).join(" to ");
  }

  // About the step that is being read, if there is one.
  magnify(times) {
    const [start, end] = this.window, half = (end - start) / times / 2;
    const centre = this.step === null ? (start + end) / 2 : this.middle(this.step);
    this.show([centre - half, centre + half]);
  }

  slide(share) {
    const [start, end] = this.window;
    this.show(this.window.map(edge => edge + share * (end - start)));
  }

  point(step) {
    this.step = step === null ? null : within(step, 0, this.steps - 1);
    for (const chart of this.charts) if (chart.isNear) chart.read();
  }

  // As `point`, and the window follows.
  goTo(step) {
    this.point(step);
    const [first, last] = this.inView;
    if (this.step < first || this.step > last) this.magnify(1);
  }
}
