// Gives each heat map axes, a readout and zoom. Values are read back from the picture's palette.
"use strict";
const BOX = { left: 78, top: 6, width: 980, height: 420 };
const SECONDS = [1, 5, 15, 60, 300, 900, 3600, 10800, 21600, 43200, 86400, 172800, 604800, 2592000];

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

function clock(milliseconds, from, to) {
  return new Date(milliseconds).toISOString().replace("T", " ").slice(from, to);
}

function enliven(map) {
  const facts = JSON.parse(map.dataset.facts), grid = facts.grid, picture = map.querySelector("img");
  const whole = { x: 0, y: 0, width: picture.naturalWidth, height: picture.naturalHeight };
  const pixels = Object.assign(document.createElement("canvas"), whole).getContext("2d", { willReadFrequently: true });
  pixels.drawImage(picture, 0, 0);
  picture.remove();
  const svg = node(map, "svg", { viewBox: `0 0 1072 ${BOX.height + 48}` });
  const tip = Object.assign(map.appendChild(document.createElement("div")), { className: "tip", hidden: true });
  let view = whole, anchor = null, chosen = null;

  const across = (column) => ((column - view.x) / view.width) * BOX.width;
  const down = (row) => ((row - view.y) / view.height) * BOX.height;
  const rectangle = (x, y, width, height) => ({ x: across(x), y: down(y), width: across(x + width) - across(x), height: down(y + height) - down(y) });

  function draw() {
    svg.replaceChildren();
    const plot = node(svg, "svg", { x: BOX.left, y: BOX.top, width: BOX.width, height: BOX.height });
    node(plot, "image", { href: picture.src, preserveAspectRatio: "none", ...rectangle(0, 0, whole.width, whole.height) });
    for (const area of facts.areas ?? []) {
      const { x, y, width, height } = rectangle(...area);
      node(plot, "rect", { class: "area", x: x - 1.5, y: y - 1.5, width: width + 3, height: height + 3 });
    }
    const axis = node(svg, "svg", { x: BOX.left, y: BOX.top + BOX.height, width: BOX.width, height: 7 });
    for (const [start, length, severity, kind] of facts.findings ?? []) {
      const width = Math.max(across(start + length) - across(start), 3);
      node(node(axis, "rect", { class: severity, x: across(start), y: 1, width, height: 6 }), "title", {}, kind);
    }
    chosen = node(plot, "rect", { class: "chosen" });
    const first = grid.start + view.x * grid.step, length = view.width * grid.step;
    const step = SECONDS.map((seconds) => seconds * 1000).find((step) => step >= length / 9) ?? length / 9;
    for (let time = Math.ceil(first / step) * step; time < first + length; time += step) {
      const x = BOX.left + across((time - grid.start) / grid.step);
      node(svg, "path", { class: "axis", d: `M${x} ${BOX.top + BOX.height}v5` });
      node(svg, "text", { x, y: BOX.height + 24, "text-anchor": "middle" }, step < 60000 ? clock(time, 11, 19) : clock(time, 5, step < 864e5 ? 16 : 10));
    }
    const stride = 2 ** Math.ceil(Math.log2((view.height * grid.rowBytes) / 9));
    for (let offset = Math.ceil((view.y * grid.rowBytes) / stride) * stride; offset < (view.y + view.height) * grid.rowBytes; offset += stride) {
      node(svg, "text", { x: BOX.left - 5, y: BOX.top + down(offset / grid.rowBytes) + 4, "text-anchor": "end" }, bytes(offset));
    }
    node(svg, "text", { x: BOX.left + BOX.width / 2, y: BOX.height + 43, "text-anchor": "middle" }, `time (${grid.zone})`);
    node(svg, "text", { transform: `translate(10 ${BOX.height / 2}) rotate(-90)`, "text-anchor": "middle" }, "offset");
    map.dataset.view = [view.x, view.y, view.width, view.height];
  }

  function cellAt(event) {
    const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const within = (share, length) => Math.min(length - 1, Math.max(0, Math.floor(share * length)));
    return { x: view.x + within((point.x - BOX.left) / BOX.width, view.width), y: view.y + within((point.y - BOX.top) / BOX.height, view.height) };
  }

  function reading(cell) {
    const color = pixels.getImageData(cell.x, cell.y, 1, 1).data;
    const misses = grid.palette.map((known) => known.reduce((sum, part, index) => sum + Math.abs(part - color[index]), 0));
    const index = misses.indexOf(Math.min(...misses));
    if (index < 2) return ["not recorded", "idle"][index];
    if (facts.clusters) return index > 2 ? `cluster ${index - 2}` : "in no cluster";
    const rate = facts.low * (facts.high / facts.low) ** ((index - 2) / (grid.palette.length - 3));
    return `about ${+rate.toPrecision(2)} requests a second`;
  }

  const spanned = (a, b) => ({ x: Math.min(a.x, b.x), y: Math.min(a.y, b.y), width: Math.abs(a.x - b.x) + 1, height: Math.abs(a.y - b.y) + 1 });
  map.onpointerdown = (event) => { anchor = cellAt(event); };
  map.onpointermove = (event) => {
    const cell = cellAt(event), frame = map.getBoundingClientRect();
    tip.textContent = `${clock(grid.start + cell.x * grid.step, 0, 19)}\n${bytes(cell.y * grid.rowBytes)}\n${reading(cell)}`;
    tip.hidden = false;
    tip.style.left = `${Math.min(event.clientX - frame.left + 14, frame.width - tip.offsetWidth)}px`;
    tip.style.top = `${event.clientY - frame.top + 14}px`;
    if (anchor) for (const [name, value] of Object.entries(rectangle(...Object.values(spanned(anchor, cell))))) chosen.setAttribute(name, value);
  };
  map.onpointerup = (event) => {
    const range = anchor && spanned(anchor, cellAt(event));
    anchor = null;
    if (range && range.width * range.height > 1) { view = range; draw(); }
  };
  map.onpointerleave = () => { tip.hidden = true; if (anchor) { anchor = null; draw(); } };
  map.ondblclick = () => { view = whole; draw(); };
  draw();
}

addEventListener("load", () => document.querySelectorAll(".map").forEach(enliven));
