// Gives each heat map axes, labels, a readout and zoom. Values are read back from the picture's palette.
"use strict";
const HEIGHT = 480, TOP = 8;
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

function clock(milliseconds, from, to) {
  return new Date(milliseconds).toISOString().replace("T", " ").slice(from, to);
}

// The end of a path in at most so many characters.
function pathEnd(path, most) {
  const parts = path.split(/\/(?=.)/);
  while (parts.length > 1 && parts.join("/").length > most) parts.shift();
  const end = parts.join("/");
  return end.length > most ? `…${end.slice(1 - most)}` : end;
}

class HeatMap {
  constructor(element) {
    this.element = element;
    this.facts = JSON.parse(element.dataset.facts);
    this.grid = this.facts.grid;
    this.picture = element.querySelector("img");
    this.whole = { x: 0, y: 0, width: this.picture.naturalWidth, height: this.picture.naturalHeight };
    this.view = this.whole;
    this.pixels = Object.assign(document.createElement("canvas"), this.whole).getContext("2d", { willReadFrequently: true });
    this.pixels.drawImage(this.picture, 0, 0);
    this.picture.remove();
    this.svg = node(element, "svg", {});
    this.tip = Object.assign(element.appendChild(document.createElement("div")), { className: "tip", hidden: true });
    this.listen();
    this.draw();
  }

  across(column) { return ((column - this.view.x) / this.view.width) * this.box.width; }

  down(row) { return ((row - this.view.y) / this.view.height) * HEIGHT; }

  rectangle({ x, y, width, height }) {
    return { x: this.across(x), y: this.down(y), width: this.across(x + width) - this.across(x), height: this.down(y + height) - this.down(y) };
  }

  // The picture is laid out for the page's real width, so that its text keeps its size on a phone.
  draw() {
    const width = this.element.clientWidth;
    const names = this.grid.labels.some(Boolean) ? Math.min(190, width / 4) : 8;
    this.box = { left: 70, width: width - 70 - names, names };
    this.svg.setAttribute("viewBox", `0 0 ${width} ${HEIGHT + 52}`);
    this.svg.replaceChildren();
    const plot = node(this.svg, "svg", { x: this.box.left, y: TOP, width: this.box.width, height: HEIGHT });
    this.drawBehind(plot);
    node(plot, "image", { href: this.picture.src, preserveAspectRatio: "none", ...this.rectangle(this.whole) });
    this.chosen = node(plot, "rect", { class: "chosen" });
    this.drawTimes();
    this.drawOffsets();
    this.drawNames();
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
    for (let time = Math.ceil(first / step) * step; time < first + length; time += step) {
      const x = box.left + this.across((time - grid.start) / grid.step);
      node(svg, "path", { class: "axis", d: `M${x} ${TOP + HEIGHT}v5` });
      node(svg, "text", { x, y: HEIGHT + 28, "text-anchor": "middle" }, step < 60000 ? clock(time, 11, 19) : clock(time, 5, step < 864e5 ? 16 : 10));
    }
    node(svg, "text", { x: box.left + box.width / 2, y: HEIGHT + 46, "text-anchor": "middle" }, `time (${grid.zone})`);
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

  cellAt(event) {
    const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.svg.getScreenCTM().inverse());
    const within = (share, length) => Math.min(length - 1, Math.max(0, Math.floor(share * length)));
    return { x: this.view.x + within((point.x - this.box.left) / this.box.width, this.view.width), y: this.view.y + within((point.y - TOP) / HEIGHT, this.view.height) };
  }

  reading(cell) {
    const { facts, grid } = this, color = this.pixels.getImageData(cell.x, cell.y, 1, 1).data;
    if (color[3] === 0) return "idle";
    const misses = grid.palette.map((known) => known.reduce((sum, part, index) => sum + Math.abs(part - color[index]), 0));
    const index = misses.indexOf(Math.min(...misses));
    if (index === 0) return "not recorded";
    if (facts.clusters) return index > 2 ? `cluster ${index - 2}` : "in no cluster";
    const rate = facts.low * (facts.high / facts.low) ** ((index - 2) / (grid.palette.length - 3));
    return `about ${+rate.toPrecision(2)} requests a second`;
  }

  showTip(event, cell) {
    const { grid, tip } = this, frame = this.element.getBoundingClientRect();
    const band = grid.bands.find((band) => cell.y < band.bottom);
    const offset = band.start + ((cell.y - band.top) / (band.bottom - band.top)) * (band.end - band.start);
    const label = grid.labels[Math.floor((cell.y * grid.labels.length) / this.whole.height)];
    tip.textContent = [clock(grid.start + cell.x * grid.step, 0, 19), bytes(offset), this.reading(cell), label].filter(Boolean).join("\n");
    tip.hidden = false;
    tip.style.left = `${Math.max(0, Math.min(event.clientX - frame.left + 14, frame.width - tip.offsetWidth))}px`;
    tip.style.top = `${event.clientY - frame.top + 14}px`;
  }

  listen() {
    const spanned = (a, b) => ({ x: Math.min(a.x, b.x), y: Math.min(a.y, b.y), width: Math.abs(a.x - b.x) + 1, height: Math.abs(a.y - b.y) + 1 });
    const show = (view) => { this.view = view; this.draw(); };
    let anchor = null;
    this.element.onpointerdown = (event) => { anchor = this.cellAt(event); this.showTip(event, anchor); };
    this.element.onpointermove = (event) => {
      const cell = this.cellAt(event);
      this.showTip(event, cell);
      if (anchor) for (const [name, value] of Object.entries(this.rectangle(spanned(anchor, cell)))) this.chosen.setAttribute(name, value);
    };
    this.element.onpointerup = (event) => {
      const range = anchor && spanned(anchor, this.cellAt(event));
      anchor = null;
      if (range && range.width * range.height > 1) show(range);
    };
    this.element.onpointerleave = (event) => {
      // A finger leaves as soon as it is lifted, and the reading should stay.
      this.tip.hidden = event.pointerType === "mouse";
      if (anchor) { anchor = null; this.draw(); }
    };
    this.element.ondblclick = () => show(this.whole);
    addEventListener("resize", () => this.draw());
  }
}

addEventListener("load", () => document.querySelectorAll(".map").forEach((element) => new HeatMap(element)));
