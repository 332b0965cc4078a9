// What every plot does: it is drawn when needed, answers a mouse, a finger and keys, and can be saved.

const LEAST_DRAG = 10; // pixels. Anything shorter is a click or a tap

class Plot {
  static all = [];
  static isPrinting = false;

  constructor(figure) {
    Object.assign(this, {figure, box: figure.querySelector(".plot"), readout: figure.querySelector(".when")});
    Plot.all.push(this);
    whenNear(this.box, isNear => {
      this.isNear = isNear;
      this.refresh();
    });
    new ResizeObserver(() => this.refresh()).observe(this.box);
    figure.querySelector(".save").addEventListener("click", () => savePicture(this));
    this.followPointer();
    this.box.addEventListener("dblclick", () => this.reset());
    this.box.addEventListener("blur", () => this.point(null));
    this.box.addEventListener("keydown", event => {
      const action = event.ctrlKey || event.metaKey || event.altKey ? null : this.keys(event.shiftKey)[event.key];
      if (!action) return;
      event.preventDefault();
      action();
      say(this.figure.querySelector(".reading").innerText);
    });
  }

  // Each kind of plot has its own `paint`, and those of these that it needs. Spots are in pixels.
  point(spot) {}
  choose(spot) {}
  zoom(corner, opposite) {}
  reset() {}

  zoomKeys(magnify) {
    const nearer = () => magnify(2), reset = () => this.reset();
    return {"+": nearer, "=": nearer, "-": () => magnify(0.5), 0: reset, Escape: reset};
  }

  get size() {
    return {width: this.box.clientWidth, height: this.box.clientHeight};
  }

  // All are measured before any is drawn, so that the page is laid out only once.
  static drawUnfolded() {
    const unfolded = Plot.all.filter(plot => !plot.box.closest("details:not([open])"));
    for (const [plot, size] of unfolded.map(plot => [plot, plot.size])) if (size.width) plot.draw(size);
  }

  refresh() {
    if (this.isNear && this.size.width && !Plot.isPrinting) this.draw(this.size);
  }

  draw(size) {
    this.frame = this.paint(size);
    this.box.replaceChildren(this.frame.svg);
    this.figure.dataset.drawn = "";
  }

  // The style sheet leaves a finger's movement up and down to the browser, which then cancels the drag.
  followPointer() {
    let start = null, shade = null;
    const listen = (type, react) => this.box.addEventListener(type, event => {
      const {left, top} = this.box.getBoundingClientRect();
      if (this.frame) react([event.clientX - left, event.clientY - top], event);
    });
    const isDrag = spot => start && Math.abs(spot[0] - start[0]) >= LEAST_DRAG;
    listen("pointerdown", (spot, event) => {
      start = event.button === 0 ? spot : null;
      this.box.setPointerCapture(event.pointerId);
    });
    listen("pointermove", spot => {
      shade?.remove();
      this.point(spot);
      if (isDrag(spot)) shade = addTo(this.frame.svg, "rect", {...this.dragged(start, spot), opacity: 0.12});
    });
    listen("pointerup", spot => {
      if (isDrag(spot)) this.zoom(start, spot); else if (start) this.choose(spot);
      this.point(spot);
    });
    listen("lostpointercapture", () => {
      shade?.remove();
      start = null;
    });
    listen("pointerleave", (_, event) => event.pointerType === "mouse" && this.point(null));
  }

  dragged([x1], [x2]) {
    return {x: Math.min(x1, x2), width: Math.abs(x2 - x1), y: 0, height: this.frame.bottom};
  }
}

// As a PNG file, with the page's title, the plot's own, and its legend.
async function savePicture({figure, frame, size}) {
  const SHARPNESS = 2, ROW = 20, MARGIN = 10;
  const {width, height} = size, canvas = document.createElement("canvas");
  const title = figure.querySelector(".title").textContent, under = [...figure.querySelectorAll(".axes span")];
  const keys = [...figure.querySelectorAll(".legend label:has(:checked)")];
  const top = MARGIN + 2 * ROW, below = top + height + ROW * Math.min(under.length, 1);
  Object.assign(canvas, {width: SHARPNESS * (width + 2 * MARGIN), height: SHARPNESS * (below + ROW * keys.length + MARGIN)});
  const pen = canvas.getContext("2d");
  pen.fillStyle = "white";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.setTransform(SHARPNESS, 0, 0, SHARPNESS, SHARPNESS * MARGIN, 0);
  const write = (text, x, y, most, font = FONT) => Object.assign(pen, {font, fillStyle: "#1b1b1b"}).fillText(text, x, y, most);
  const stamp = async (svg, x, y, across, down) => {
    const image = new Image();
    image.src = `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(svg))}`;
    await image.decode();
    pen.drawImage(image, x, y, across, down);
  };
  write(document.querySelector("h1").textContent, 0, ROW, width);
  write(title, 0, 2 * ROW, width, `bold ${FONT}`);
  await stamp(frame.svg, 0, top, width, height);
  for (const [k, key] of keys.entries()) {
    await stamp(key.querySelector("svg"), 0, below + k * ROW + 6, 24, 10);
    write(key.querySelector(".name").textContent, 30, below + k * ROW + 15, width - 30);
  }
  pen.textAlign = "center";
  const each = width / under.length;
  under.forEach((span, k) => write(span.innerText, (k + 0.5) * each, below - 4, each - 8));
  Object.assign(document.createElement("a"), {href: canvas.toDataURL(), download: `${title}.png`}).click();
}
