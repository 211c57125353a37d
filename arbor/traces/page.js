// Rounds are summed per pixel before they are drawn, so a long run costs no more shapes than a short one.
// Times are in microseconds.
"use strict";

const element = (id) => document.getElementById(id);
const { rounds, lanes } = JSON.parse(element("numbers").textContent);
const rows = [...document.querySelectorAll("tbody tr")];
const axis = element("axis");
const palette = getComputedStyle(document.documentElement);
const colour = (name) => palette.getPropertyValue(`--${name}`);

const roundEnd = (round) => rounds.start[round] + rounds.compute[round] + rounds.wait[round];
const runEnd = Math.max(1, rounds.start.length && roundEnd(rounds.start.length - 1));
const SHORTEST_VIEW = 20;
let view = { from: 0, span: runEnd };

// The last index of an ascending array whose value is at most `limit`, or -1.
function lastUpTo(values, limit) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] <= limit) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

function timeText(time, step = time / 100) {
  const [unit, size] = time >= 1e6 ? ["s", 1e6] : time >= 1e3 ? ["ms", 1e3] : ["µs", 1];
  const decimals = Math.ceil(Math.log10(size / Math.max(step, 1)) - 1e-9);
  return `${(time / size).toFixed(Math.max(decimals, 0))} ${unit}`;
}

function sizeText(bytes) {
  const [unit, size] = [["GB", 1e9], ["MB", 1e6], ["kB", 1e3]].find(([, least]) => bytes >= least) ?? [];
  return unit ? `${(bytes / size).toFixed(1)} ${unit}` : `${Math.round(bytes)} B`;
}

// Drawing

function clear(canvas, width, height) {
  canvas.width = width;
  canvas.height = Math.round(height * devicePixelRatio);
  return canvas.getContext("2d");
}

// Spreads `amount` evenly over the pixels that a stretch of time covers.
function spread(pixels, start, duration, amount) {
  const scale = pixels.length / view.span;
  const left = (start - view.from) * scale;
  const right = left + Math.max(duration, 0.01) * scale;
  for (let x = Math.max(Math.floor(left), 0); x < Math.min(right, pixels.length); x++) {
    pixels[x] += (amount * (Math.min(right, x + 1) - Math.max(left, x))) / (right - left);
  }
}

function eachInView(lane, visit) {
  const first = lastUpTo(lane.round, lastUpTo(rounds.start, view.from));
  const last = lastUpTo(lane.round, lastUpTo(rounds.start, view.from + view.span));
  for (let entry = Math.max(first, 0); entry <= last; entry++) visit(entry, lane.round[entry]);
}

// Whatever is not zero gets at least a pixel.
const barHeight = (share, height) => Math.ceil(Math.min(share, 1) * height - 1e-9);

function drawLane(canvas, lane, width) {
  const [computing, waiting] = [new Float64Array(width), new Float64Array(width)];
  eachInView(lane, (entry, round) => {
    const [start, compute, wait] = [rounds.start[round], rounds.compute[round], rounds.wait[round]];
    spread(computing, start, compute, lane.compute[entry]);
    if (lane.openings[entry]) spread(waiting, start + compute, wait, wait);
  });
  const context = clear(canvas, width, 17);
  const bars = (name, timeAt) => {
    context.fillStyle = colour(name);
    for (let x = 0; x < width; x++) {
      context.fillRect(x, canvas.height, 1, -barHeight((timeAt(x) * width) / view.span, canvas.height));
    }
  };
  bars("waiting", (x) => computing[x] + waiting[x]);
  bars("computing", (x) => computing[x]);
}

function drawAxis(width) {
  const context = clear(axis, width, 64);
  const sent = new Float64Array(width);
  eachInView(lanes[0], (entry, round) => {
    spread(sent, rounds.start[round], roundEnd(round) - rounds.start[round], lanes[0].sent[entry]);
  });
  const most = Math.max(...sent) || 1;
  context.fillStyle = colour("sent");
  sent.forEach((bytes, x) => context.fillRect(x, axis.height, 1, -barHeight(bytes / most, 42 * devicePixelRatio)));

  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "11px system-ui, Helvetica, Arial, sans-serif";
  context.fillStyle = colour("muted");
  const scale = width / devicePixelRatio / view.span;
  const leastStep = 90 / scale;
  const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(leastStep))).find((n) => n >= leastStep);
  for (let time = Math.ceil(view.from / step) * step; time < view.from + view.span - 60 / scale; time += step) {
    const x = Math.round((time - view.from) * scale);
    context.fillRect(x, 3, 1, 15);
    context.fillText(time ? timeText(time, step) : "0", x + 4, 13);
  }
}

function draw() {
  const width = Math.round(axis.clientWidth * devicePixelRatio);
  drawAxis(width);
  rows.forEach((row, index) => row.hidden || drawLane(row.querySelector("canvas"), lanes[index], width));
}

// Zooming and folding

function show(from, span) {
  span = Math.min(Math.max(span, SHORTEST_VIEW), runEnd);
  view = { from: Math.min(Math.max(from, 0), runEnd - span), span };
  draw();
}

function timeAt(clientX) {
  const { left, width } = axis.getBoundingClientRect();
  return view.from + (view.span * (clientX - left)) / width;
}

element("earlier").onclick = () => show(view.from - view.span / 2, view.span);
element("later").onclick = () => show(view.from + view.span / 2, view.span);
element("closer").onclick = () => show(view.from + view.span / 4, view.span / 2);
element("further").onclick = () => show(view.from - view.span / 2, view.span * 2);
element("whole").onclick = () => show(0, runEnd);

function fold(button) {
  button.ariaExpanded = String(button.ariaExpanded === "false");
  let foldedAt = Infinity;
  for (const row of rows) {
    const depth = Number(row.dataset.depth);
    row.hidden = depth > foldedAt;
    if (!row.hidden) foldedAt = row.querySelector('[aria-expanded="false"]') ? depth : Infinity;
  }
  draw();
}

for (const button of document.querySelectorAll("tbody button")) button.onclick = () => fold(button);

// The pointer

function describe(event) {
  const row = rows[Math.max(rows.indexOf(event.target.closest("tr")), 0)];
  const lane = lanes[rows.indexOf(row)];
  const round = lastUpTo(rounds.start, timeAt(event.clientX));
  const entry = lastUpTo(lane.round, round);
  if (lane.round[entry] !== round) return "";
  return [
    `${row.cells[0].textContent}, round ${round.toLocaleString("en")}`,
    `openings: ${lane.openings[entry].toLocaleString("en")}`,
    `sent: ${sizeText(lane.sent[entry])}`,
    `computing: ${timeText(lane.compute[entry])}`,
    `waiting: ${timeText(lane.openings[entry] ? rounds.wait[round] : 0)}`,
  ].join("\n");
}

function showTooltip(text, { clientX, clientY }) {
  const tooltip = element("tooltip");
  tooltip.textContent = text;
  tooltip.hidden = !text;
  tooltip.style.left = `${Math.min(clientX + 14, innerWidth - tooltip.offsetWidth - 20)}px`;
  tooltip.style.top = `${Math.min(clientY + 14, innerHeight - tooltip.offsetHeight - 8)}px`;
}

let dragStart = null;
const dragged = (event) => [dragStart, event.clientX].sort((a, b) => a - b);

function endDrag() {
  dragStart = null;
  element("selection").hidden = true;
}

for (const cell of document.querySelectorAll(".lane")) {
  cell.onpointerdown = (event) => {
    if (event.button !== 0) return;
    dragStart = event.clientX;
    cell.setPointerCapture(event.pointerId);
  };
  cell.onpointermove = (event) => {
    showTooltip(dragStart === null ? describe(event) : "", event);
    if (dragStart === null) return;
    const [left, right] = dragged(event);
    element("selection").hidden = false;
    Object.assign(element("selection").style, { left: `${left}px`, width: `${right - left}px` });
  };
  cell.onpointerup = (event) => {
    if (dragStart === null) return;
    const [left, right] = dragged(event);
    endDrag();
    if (right - left > 3) show(timeAt(left), timeAt(right) - timeAt(left));
  };
  cell.onpointercancel = endDrag;
  cell.onpointerleave = (event) => showTooltip("", event);
}

addEventListener("resize", draw);
draw();
