// A plot's axes, as SVG. It is drawn in one go, as a browser that is about to print will not wait.

const HOUR = 3_600_000, DAY = 24 * HOUR, MONTH = 30.44 * DAY;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const SVG = byId("blank").content.firstChild.namespaceURI;
const GREY = "#666666", FAINT = "#ececec", FONT = "12px system-ui, sans-serif";

function addTo(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  parent?.append(element);
  return element;
}

function padded(low, high) {
  const margin = 0.05 * (high - low) || 0.05 * Math.abs(high) || 1;
  return [low - margin, high + margin];
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find(times => times * power >= least);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step), count = Math.floor(high / step) - first + 1;
  return Array.from({length: count}, (_, k) => (first + k) * step);
}

// Each kind of axis gives its ticks as [value, label], and no more than `most` of them.
function numberTicks([low, high], most, finest = 0) {
  const step = roundStep(Math.max((high - low) / most, finest));
  const decimals = Math.max(0, -Math.floor(Math.log10(step)));
  const label = value => (decimals > 8 ? value.toPrecision(3) : withDecimals(value, decimals));
  return multiples(step, low, high).map(value => [value, label(value)]);
}

const wholeTicks = (range, most) => numberTicks(range, most, 1);
const noTicks = () => [];

function dateTicks([low, high], most) {
  const least = (high - low) / most;
  const step = [HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 7 * DAY, 14 * DAY].find(one => one >= least);
  if (step) return multiples(step, low, high).map(moment => [moment, dayLabel(new Date(moment), step < DAY)]);
  const months = [1, 2, 3, 6].find(count => count * MONTH >= least) ?? 12 * Math.max(1, roundStep(least / MONTH / 12));
  const [first, last] = [low, high].map(x => 12 * new Date(x).getUTCFullYear() + new Date(x).getUTCMonth());
  const ticks = multiples(months, first, last).map(count => {
    const year = Math.floor(count / 12), month = count % 12;
    return [new Date(0).setUTCFullYear(year, month, 1), months < 12 ? `${MONTHS[month]} ${year}` : `${year}`];
  });
  return ticks.filter(([moment]) => moment >= low);
}

function dayLabel(date, hasClock) {
  const day = `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
  return `${day} ${hasClock ? date.toISOString().slice(11, 16) : date.getUTCFullYear()}`;
}

class Frame {
  // `x` and `y` are ranges, as [low, high].
  constructor({width, height}, x, y, xTicks = numberTicks, yTicks = numberTicks) {
    const levels = yTicks(y, height / 30), longest = Math.max(...levels.map(([, label]) => label.length));
    // Plots one under another keep the same margin where they can, so that their dates line up.
    const left = levels.length ? Math.max(width < 500 ? 46 : 60, 7 * longest + 8) : 0;
    Object.assign(this, {x, y, left, right: width - 4, top: 6, bottom: height - 20});
    this.svg = addTo(null, "svg", {viewBox: `0 0 ${width} ${height}`, style: `font: ${FONT}`, "aria-hidden": true});
    for (const [value, label] of levels) {
      this.rule(left, this.up(value), this.right, this.up(value), FAINT);
      addTo(this.svg, "text", {x: left - 6, y: this.up(value) + 4, "text-anchor": "end", fill: GREY}, label);
    }
    for (const [value, label] of xTicks(x, Math.max(4.5, (width - left) / 85))) {
      const at = this.across(value), half = 3.6 * label.length;
      this.rule(at, this.top, at, this.bottom + 4, FAINT);
      const x = within(at, half, width - half), fits = Math.abs(x - at) < 16;
      if (fits) addTo(this.svg, "text", {x, y: height - 3, "text-anchor": "middle", fill: GREY}, label);
    }
    if (levels.length) this.rule(left, this.bottom, this.right, this.bottom, "#999999");
    // An inner svg cuts off whatever leaves it.
    const area = {x: left, y: 0, width: width - left, height: this.bottom + 1};
    this.inside = addTo(this.svg, "svg", {...area, viewBox: Object.values(area).join(" ")});
  }

  rule(x1, y1, x2, y2, stroke) {
    return addTo(this.svg, "line", {x1, y1, x2, y2, stroke});
  }

  across(value) {
    return this.left + ((value - this.x[0]) / (this.x[1] - this.x[0])) * (this.right - this.left);
  }

  // What lies very far off is brought nearer, as browsers give up on huge coordinates.
  up(value) {
    const share = within((value - this.y[0]) / (this.y[1] - this.y[0]), -50, 50);
    return this.bottom + share * (this.top - this.bottom);
  }

  // The values at a pixel.
  at([column, row]) {
    const across = (column - this.left) / (this.right - this.left), up = (this.bottom - row) / (this.bottom - this.top);
    return [this.x[0] + across * (this.x[1] - this.x[0]), this.y[0] + up * (this.y[1] - this.y[0])];
  }

  // Through [x, y] pairs, with a gap wherever y is not a number.
  path(points, style) {
    let d = "", isJoined = false;
    for (const [x, y] of points) {
      if (Number.isFinite(y)) d += `${isJoined ? "L" : "M"}${this.across(x).toFixed(1)} ${this.up(y).toFixed(1)}`;
      isJoined = Number.isFinite(y);
    }
    return addTo(this.inside, "path", {d, fill: "none", "stroke-linejoin": "bevel", ...style});
  }

  dot([x, y], r, style) {
    return addTo(this.inside, "circle", {cx: this.across(x), cy: this.up(y), r, ...style});
  }
}
