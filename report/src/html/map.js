// Gives each heat map axes, labels, a readout and zoom. Values are read back from the picture's palette.
"use strict";
const HEIGHT = innerWidth <= 600 ? 288 : 384, TOP = 8;
// The places of these two in a palette, after which the colours rise with the heat.
const NOT_RECORDED = 0, IDLE = 1;
// A drag of fewer pixels is a click, and one that strays by fewer from a line zooms only along that line.
const LEAST_DRAG = 6, STRAYING = 16;
const SECONDS = [1, 5, 15, 60, 300, 900, 3600, 10800, 21600, 43200, 86400, 172800, 604800, 2592000];
// The room that a character of a label takes, and that a label of an axis needs.
const LETTER = 6.2, TIME_LABEL = 95, OFFSET_LABEL = 55;

function node(parent, tag, attributes, text) {
  const made = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text ?? "";
  return made;
}

function bytes(count) {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(count, 1)) / 10));
  return `${+(count / 1024 ** power).toFixed(2)} ${["B", "KiB", "MiB", "GiB"][power]}`;
}

// In the largest unit in which the offset is round.
function tick(offset) {
  const power = [4, 3, 2, 1].find((power) => offset >= 1024 ** power && offset % (1024 ** power / 4) === 0) ?? 0;
  return `${(offset / 1024 ** power).toLocaleString("en")} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

function duration(nanoseconds) {
  const power = Math.max(0, Math.min(3, Math.floor(Math.log10(nanoseconds) / 3)));
  return `${+(nanoseconds / 1000 ** power).toPrecision(2)} ${["ns", "µs", "ms", "s"][power]}`;
}

// The end of a path in at most so many characters. What is cut shows as an ellipsis.
function pathEnd(path, most) {
  if (path.length <= most) return path;
  const parts = path.split(/\/(?=.)/);
  while (parts.length > 1 && parts.join("/").length > most - 2) parts.shift();
  return `…${`/${parts.join("/")}`.slice(1 - most)}`;
}

async function pixelsOf(source) {
  const picture = Object.assign(new Image(), { src: source });
  await picture.decode();
  const { naturalWidth: width, naturalHeight: height } = picture;
  const context = Object.assign(document.createElement("canvas"), { width, height }).getContext("2d");
  context.drawImage(picture, 0, 0);
  return context.getImageData(0, 0, width, height);
}

// Each pixel's place in the palette.
function levelsOf({ data }, palette) {
  const known = new Map();
  const nearest = (color) => {
    const misses = palette.map((entry) => entry.reduce((sum, part, index) => sum + Math.abs(part - color[index]), 0));
    return color[3] === 0 ? IDLE : misses.indexOf(Math.min(...misses));
  };
  return Uint8Array.from(new Uint32Array(data.buffer), (color, pixel) => {
    if (!known.has(color)) known.set(color, nearest(data.subarray(4 * pixel, 4 * pixel + 4)));
    return known.get(color);
  });
}

class HeatMap {
  static async of(element) {
    const facts = JSON.parse(element.dataset.facts);
    const heat = await pixelsOf(element.querySelector("img").src);
    new HeatMap(element, facts, heat, facts.files && await pixelsOf(facts.files.picture));
  }

  constructor(element, facts, heat, files) {
    Object.assign(this, { element, facts, files, grid: facts.grid, levels: levelsOf(heat, facts.grid.palette) });
    this.whole = { x: 0, y: 0, width: heat.width, height: heat.height };
    this.view = this.whole;
    element.replaceChildren();
    this.svg = node(element, "svg", {});
    this.tip = Object.assign(element.appendChild(document.createElement("div")), { className: "tip", hidden: true });
    this.reset = Object.assign(element.appendChild(document.createElement("button")), { textContent: "Reset zoom" });
    this.listen();
    new ResizeObserver(() => this.drawnWidth !== element.clientWidth && requestAnimationFrame(() => this.draw())).observe(element);
    this.draw();
  }

  offsetAt(time) {
    return (this.grid.offsets.findLast(([from]) => from <= time) ?? this.grid.offsets[0])[1];
  }

  // A part of the time as the reader's clock showed it then.
  clock(time, from, to) {
    return new Date(time + this.offsetAt(time)).toISOString().replace("T", " ").slice(from, to);
  }

  // The hottest of the cells that one pixel of the plot covers, so that no burst is lost on a narrow page.
  cellUnder(x, y) {
    const { view, whole, levels } = this;
    const covered = (pixel, pixels, first, count) => {
      const from = first + Math.floor((pixel * count) / pixels);
      return [from, Math.max(from + 1, first + Math.floor(((pixel + 1) * count) / pixels))];
    };
    const [left, right] = covered(x, this.box.width, view.x, view.width), [top, bottom] = covered(y, HEIGHT, view.y, view.height);
    let hottest = top * whole.width + left;
    for (let row = top; row < bottom; row++) {
      for (let cell = row * whole.width + left; cell < row * whole.width + right; cell++) if (levels[cell] > levels[hottest]) hottest = cell;
    }
    return hottest;
  }

  painting() {
    const canvas = Object.assign(document.createElement("canvas"), { width: this.box.width, height: HEIGHT });
    const image = new ImageData(canvas.width, HEIGHT);
    for (let pixel = 0; pixel < canvas.width * HEIGHT; pixel++) {
      const level = this.levels[this.cellUnder(pixel % canvas.width, Math.floor(pixel / canvas.width))];
      if (level === IDLE) continue;
      image.data.set(this.grid.palette[level], 4 * pixel);
      image.data[4 * pixel + 3] = 255;
    }
    canvas.getContext("2d").putImageData(image, 0, 0);
    return canvas.toDataURL();
  }

  across(column) { return ((column - this.view.x) / this.view.width) * this.box.width; }

  down(row) { return ((row - this.view.y) / this.view.height) * HEIGHT; }

  rectangle({ x, y, width, height }) {
    return { x: this.across(x), y: this.down(y), width: this.across(x + width) - this.across(x), height: this.down(y + height) - this.down(y) };
  }

  // The picture is laid out for the page's real width, so that its text keeps its size on a phone.
  draw() {
    const width = this.drawnWidth = this.element.clientWidth;
    // It has no width while it is folded away.
    if (width < 200) return;
    const names = this.grid.labels.some(Boolean) ? Math.floor(Math.min(190, width / 4)) : 8;
    this.box = { left: 70, width: width - 70 - names, names };
    this.svg.setAttribute("viewBox", `0 0 ${width} ${HEIGHT + 34}`);
    this.svg.replaceChildren();
    const plot = node(this.svg, "svg", { x: this.box.left, y: TOP, width: this.box.width, height: HEIGHT });
    this.drawBehind(plot);
    node(plot, "image", { href: this.painting(), width: this.box.width, height: HEIGHT });
    this.chosen = node(plot, "rect", { class: "chosen" });
    this.drawTimes();
    this.drawOffsets();
    this.drawNames();
    this.reset.hidden = this.view.width === this.whole.width && this.view.height === this.whole.height;
    this.element.dataset.view = Object.values(this.view);
  }

  // Marks lie behind the picture, whose idle pixels are clear.
  drawBehind(plot) {
    node(plot, "rect", { class: "idle", width: this.box.width, height: HEIGHT });
    for (const band of this.grid.bands.filter((band) => band.folded)) {
      const y = this.down((band.top + band.bottom) / 2);
      node(plot, "path", { class: "fold", d: `M0 ${y}H${this.box.width}` });
      node(plot, "text", { class: "fold", x: this.box.width / 2, y: y + 4, "text-anchor": "middle" }, `${bytes(band.end - band.start)} folded`);
    }
    for (const [x, y, width, height] of this.facts.areas ?? []) {
      const box = this.rectangle({ x, y, width, height });
      node(plot, "rect", { class: "area", x: box.x - 1.5, y: box.y - 1.5, width: box.width + 3, height: box.height + 3 });
    }
  }

  drawTimes() {
    const { grid, box, svg, view } = this;
    const axis = node(svg, "svg", { x: box.left, y: TOP + HEIGHT, width: box.width, height: 7 });
    for (const [start, length, severity, kind] of this.facts.findings ?? []) {
      const width = Math.max(this.across(start + length) - this.across(start), 3);
      node(node(axis, "rect", { class: severity, x: this.across(start), y: 1, width, height: 6 }), "title", {}, kind);
    }
    const first = grid.start + view.x * grid.step, length = view.width * grid.step;
    const least = (length * TIME_LABEL) / box.width;
    const step = SECONDS.map((seconds) => seconds * 1000).find((step) => step >= least) ?? least;
    for (let shown = Math.ceil((first + this.offsetAt(first)) / step) * step; ; shown += step) {
      const time = shown - this.offsetAt(shown - this.offsetAt(shown));
      if (time >= first + length) break;
      const x = box.left + this.across((time - grid.start) / grid.step);
      node(svg, "path", { class: "axis", d: `M${x} ${TOP + HEIGHT}v5` });
      node(svg, "text", { x, y: HEIGHT + 28, "text-anchor": "middle" }, step < 60000 ? this.clock(time, 11, 19) : this.clock(time, 5, step < 864e5 ? 16 : 10));
    }
  }

  drawOffsets() {
    for (const band of this.grid.bands.filter((band) => !band.folded)) {
      const length = band.end - band.start, height = this.down(band.bottom) - this.down(band.top);
      const stride = 2 ** Math.min(Math.ceil(Math.log2((length * OFFSET_LABEL) / height)), Math.floor(Math.log2(length)));
      for (let offset = Math.ceil(band.start / stride) * stride; offset < band.end; offset += stride) {
        const y = this.down(band.top) + ((offset - band.start) / length) * height;
        if (y >= 0 && y <= HEIGHT) node(this.svg, "text", { x: this.box.left - 5, y: TOP + y + 4, "text-anchor": "end" }, tick(offset));
      }
    }
  }

  drawNames() {
    const { labels } = this.grid, rows = this.whole.height / labels.length, x = this.box.left + this.box.width + 6;
    let above = null;
    labels.forEach((label, strip) => {
      const y = this.down((strip + 0.5) * rows);
      if (!label || y < 0 || y > HEIGHT) return;
      if (label === above) node(this.svg, "path", { class: "axis", d: `M${x + 2} ${TOP + y - 7}v14` });
      else node(node(this.svg, "text", { x, y: TOP + y + 4 }, pathEnd(label, Math.floor((this.box.names - 6) / LETTER))), "title", {}, label);
      above = label;
    });
  }

  // The pixel of the plot that is nearest to the pointer.
  pixelAt(event) {
    const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.svg.getScreenCTM().inverse());
    const within = (place, length) => Math.min(length - 1, Math.max(0, Math.floor(place)));
    return { x: within(point.x - this.box.left, this.box.width), y: within(point.y - TOP, HEIGHT) };
  }

  reading(level) {
    const { facts, grid } = this;
    if (level === IDLE) return "idle";
    if (level === NOT_RECORDED) return "not recorded";
    if (facts.clusters) return level > 2 ? `cluster ${level - 2}` : "in no cluster";
    const rate = facts.low * (facts.high / facts.low) ** ((level - 2) / (grid.palette.length - 3));
    const amount = facts.isTime ? `${duration(rate)} of the device's time` : `${+rate.toPrecision(2)} requests`;
    return `${level === 2 ? "at most" : "about"} ${amount} a second`;
  }

  showTip(event) {
    const { grid, tip } = this, frame = this.element.getBoundingClientRect(), pixel = this.pixelAt(event);
    const cell = this.cellUnder(pixel.x, pixel.y), column = cell % this.whole.width, row = Math.floor(cell / this.whole.width);
    const band = grid.bands.find((band) => row < band.bottom);
    const offset = band.start + ((row - band.top) / (band.bottom - band.top)) * (band.end - band.start);
    const file = this.files && this.facts.files.names[this.files.data[4 * cell] - 2];
    tip.textContent = [this.clock(grid.start + column * grid.step, 0, 19), bytes(offset), this.reading(this.levels[cell]), file].filter(Boolean).join("\n");
    tip.hidden = false;
    tip.style.left = `${Math.max(0, Math.min(event.clientX - frame.left + 14, frame.width - tip.offsetWidth))}px`;
    tip.style.top = `${TOP + pixel.y + 14}px`;
  }

  // The cells between two pixels, or nothing for a click.
  dragged(from, to) {
    const sideways = Math.abs(to.x - from.x), upright = Math.abs(to.y - from.y), { view } = this;
    if (Math.max(sideways, upright) < LEAST_DRAG) return null;
    const spanned = (ends, pixels, first, count) => {
      const low = Math.floor((Math.min(...ends) * count) / pixels), high = Math.ceil(((Math.max(...ends) + 1) * count) / pixels);
      return [first + low, Math.min(high, count) - low];
    };
    const isLevel = upright < STRAYING && sideways >= upright, isPlumb = sideways < STRAYING && !isLevel;
    const [x, width] = isPlumb ? [view.x, view.width] : spanned([from.x, to.x], this.box.width, view.x, view.width);
    const [y, height] = isLevel ? [view.y, view.height] : spanned([from.y, to.y], HEIGHT, view.y, view.height);
    return { x, y, width, height };
  }

  show({ x, y, width, height }) {
    const fitted = (first, count, most) => {
      const length = Math.max(1, Math.min(most, Math.round(count)));
      return [Math.max(0, Math.min(most - length, Math.round(first))), length];
    };
    [x, width] = fitted(x, width, this.whole.width);
    [y, height] = fitted(y, height, this.whole.height);
    this.view = { x, y, width, height };
    this.draw();
  }

  afterKey(key) {
    const { view } = this, across = Math.ceil(view.width / 4), down = Math.ceil(view.height / 4);
    const closer = { ...view, x: view.x + view.width / 4, width: view.width / 2 };
    return {
      "+": closer,
      "=": closer,
      "-": { x: view.x - view.width / 2, y: view.y - view.height / 2, width: view.width * 2, height: view.height * 2 },
      ArrowLeft: { ...view, x: view.x - across },
      ArrowRight: { ...view, x: view.x + across },
      ArrowUp: { ...view, y: view.y - down },
      ArrowDown: { ...view, y: view.y + down },
      0: this.whole,
      Escape: this.whole,
    }[key];
  }

  listen() {
    const { element, svg } = this;
    let anchor = null;
    svg.onpointerdown = (event) => {
      // With the pointer captured, a drag may end anywhere.
      svg.setPointerCapture(event.pointerId);
      anchor = this.pixelAt(event);
      this.showTip(event);
    };
    svg.onpointermove = (event) => {
      this.showTip(event);
      const range = anchor && this.dragged(anchor, this.pixelAt(event));
      for (const [name, value] of Object.entries(range ? this.rectangle(range) : { width: 0 })) this.chosen.setAttribute(name, value);
    };
    svg.onpointerup = (event) => {
      const range = anchor && this.dragged(anchor, this.pixelAt(event));
      anchor = null;
      if (range) this.show(range);
    };
    svg.onpointercancel = () => { anchor = null; this.draw(); };
    // A finger leaves as soon as it is lifted, and the reading should stay.
    svg.onpointerleave = (event) => { this.tip.hidden = event.pointerType === "mouse"; };
    svg.ondblclick = this.reset.onclick = () => { this.show(this.whole); element.focus({ preventScroll: true }); };
    element.onkeydown = (event) => {
      const view = !event.ctrlKey && !event.metaKey && this.afterKey(event.key);
      if (!view) return;
      event.preventDefault();
      this.show(view);
    };
  }
}

