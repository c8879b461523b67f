"use strict";

const DAY_MS = 86400000;
const LIVE_POLL_MS = 20000;
const STALE_MS = 300000;
const MARGIN = { left: 48, right: 10, top: 8, bottom: 24 };
// A pair is for a value and for its range.
const COLOURS = { plain: ["#1f5fa8", "#c2d5ea"], marked: ["#b85f00", "#f3d8b8"], grid: "#e1e5eb", text: "#586374" };
const byId = (id) => document.getElementById(id);
const isoDay = (ms) => new Date(ms).toISOString().slice(0, 10);

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function showAddress(element) {
  const top = new URL(element.dataset.root ?? ".", location.href);
  element.textContent = top.protocol === "file:" ? decodeURI(top.pathname) : top.origin + top.pathname;
}

function filterNames() {
  const wanted = byId("find").value.trim().toUpperCase();
  const links = [...byId("names").children];
  for (const link of links) {
    const name = link.textContent.toUpperCase();
    // A station's long name begins with its short one.
    link.hidden = !name.includes(wanted) && !wanted.startsWith(name);
  }
  byId("found").textContent = links.every((link) => link.hidden) ? "No name matches." : "";
}

// Each series as [date, value] in order, from the files that histories.py describes.
async function loadSeries(years) {
  const files = await Promise.all(years.map(async (year) => (await fetch(`${year}.json`)).json()));
  const series = new Map();
  files.forEach((file, index) => {
    for (const [key, days] of Object.entries(file)) {
      const dated = Object.entries(days).map(([day, value]) => [`${years[index]}-${day}`, value]);
      series.set(key, [...(series.get(key) ?? []), ...dated]);
    }
  });
  return series;
}

function vtecPoint([low, value, high]) {
  return { low, value, high, text: `mean ${value} TECU, from ${low} to ${high}` };
}

function dcbPoint([value, sigma]) {
  const text = sigma === undefined ? `${value} ns` : `${value} ± ${sigma} ns`;
  return { low: value - (sigma ?? 0), value, high: value + (sigma ?? 0), text };
}

function valueTicks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((n) => (high - low) / (n * power) <= 6);
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, n) => Number(((first + n) * step).toPrecision(10)));
}

// The first days of years, of months, or any days: the longest unit that gives two labels.
function dateTicks([first, last], widthPx) {
  const days = Array.from({ length: (last - first) / DAY_MS + 1 }, (_, n) => isoDay(first + n * DAY_MS));
  const starts = (ending) => days.filter((day) => day.endsWith(ending));
  const ending = ["-01-01", "-01"].find((own) => starts(own).length > 1) ?? "";
  const length = 10 - ending.length;
  const every = Math.ceil((starts(ending).length * (length * 7 + 20)) / widthPx);
  return starts(ending).filter((_, n) => n % every === 0).map((day) => day.slice(0, length));
}

// Returns the function that gives a time's place across the canvas.
function draw(canvas, points, span) {
  const { clientWidth: width, clientHeight: height } = canvas;
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const [least, most] = [Math.min(...points.map((p) => p.low)), Math.max(...points.map((p) => p.high))];
  const room = (most - least) * 0.05 || 1;
  const [across, up] = [width - MARGIN.left - MARGIN.right, height - MARGIN.top - MARGIN.bottom];
  const dayPx = across / ((span[1] - span[0]) / DAY_MS + 1);
  const x = (ms) => MARGIN.left + ((ms - span[0]) / DAY_MS + 0.5) * dayPx;
  const y = (value) => MARGIN.top + (up * (most + room - value)) / (most - least + 2 * room);
  const box = (colour, ...place) => Object.assign(pen, { fillStyle: colour }).fillRect(...place);
  const label = (textAlign, ...text) => Object.assign(pen, { fillStyle: COLOURS.text, textAlign }).fillText(...text);
  pen.font = "12px system-ui, sans-serif";
  for (const tick of valueTicks(least - room, most + room)) {
    box(COLOURS.grid, MARGIN.left, y(tick), across, 1);
    label("right", tick, MARGIN.left - 5, y(tick) + 4);
  }
  for (const tick of dateTicks(span, across)) {
    const at = x(Date.parse(tick));
    box(COLOURS.grid, at, MARGIN.top, 1, up + 4);
    label("center", tick, Math.min(at, width - pen.measureText(tick).width / 2), height - 6);
  }
  const size = Math.min(Math.max(dayPx, 1.5), 6);
  const colour = (point) => (point.note ? COLOURS.marked : COLOURS.plain);
  for (const p of points) box(colour(p)[1], x(p.ms) - size / 2, y(p.high), size, y(p.low) - y(p.high));
  for (const p of points) box(colour(p)[0], x(p.ms) - size / 2, y(p.value) - size / 2, size, size);
  return x;
}

function addChart(parent, title, points, span) {
  add(parent, "h2", { textContent: title });
  const canvas = add(parent, "canvas", { role: "img", ariaLabel: title });
  const reading = add(parent, "p", { className: "reading" });
  const read = (point) => {
    reading.replaceChildren();
    add(reading, "a", { textContent: point.day, href: `../../days/${point.day}/index.html` });
    reading.append(`: ${point.text}${point.note ? ` (${point.note})` : ""}`);
  };
  let x = draw(canvas, points, span);
  new ResizeObserver(() => canvas.isConnected && (x = draw(canvas, points, span))).observe(canvas);
  canvas.onpointerdown = canvas.onpointermove = ({ offsetX }) => {
    const distance = (point) => Math.abs(x(point.ms) - offsetX);
    read(points.reduce((best, point) => (distance(point) < distance(best) ? point : best)));
  };
  read(points.at(-1));
}

function showCaveats(notes) {
  byId("caveats").replaceChildren();
  for (const word of ["simulated", "partial", "provisional", "not used"]) {
    const found = notes.filter(([, note]) => note.split(":")[0].includes(word));
    if (!found.length) continue;
    const [day, note] = found.at(-1);
    const count = found.length === 1 ? "1 day is" : `${found.length} days are`;
    const last = word === "not used" ? `${day}, ${note}` : day;
    add(byId("caveats"), "p", { className: "warning", textContent: `${count} ${word}. The last is ${last}.` });
  }
}

function showHistory(series) {
  const within = (key) => (series.get(key) ?? []).filter(([day]) => day.startsWith(byId("period").value));
  const times = [...series.keys()].flatMap(within).map(([day]) => Date.parse(day)).sort((a, b) => a - b);
  const notes = new Map(within("notes"));
  showCaveats([...notes]);
  byId("history").replaceChildren();
  for (const key of new Set(["vtec", ...[...series.keys()].sort()])) {
    if (key === "notes" || !within(key).length) continue;
    const [title, point] =
      key === "vtec" ? ["Vertical TEC, daily mean and range (TECU)", vtecPoint] : [`DCB of ${key}, ± 1σ (ns)`, dcbPoint];
    const points = within(key).map(([day, value]) => ({ day, ms: Date.parse(day), note: notes.get(day), ...point(value) }));
    addChart(byId("history"), title, points, [times[0], times.at(-1)]);
  }
  if (!byId("history").children.length) byId("history").textContent = "There are no values in this period.";
}

// live/now.js calls this, if tecproc live has written it.
function showLive({ time, utc, sigma }) {
  const section = byId("live");
  const figure = section.querySelector("figure");
  const image = figure.querySelector("img") ?? figure.insertBefore(new Image(), figure.firstChild);
  Object.assign(image, { src: `live/vtec.png?${encodeURIComponent(time)}`, alt: "Live map of vertical TEC" });
  section.querySelector("h2").textContent = `Live: ${time} GPS time`;
  section.querySelector(".warning").hidden = Date.now() - Date.parse(utc) < STALE_MS;
  figure.querySelector("figcaption").textContent =
    `Vertical TEC from real-time streams, with a median sigma of ${sigma} TECU. The daily maps are more accurate.`;
  section.hidden = false;
}

function askForLive() {
  const script = add(document.head, "script", { src: `live/now.js?${Date.now()}` });
  script.onload = script.onerror = () => script.remove();
}

if (byId("live")) {
  askForLive();
  setInterval(askForLive, LIVE_POLL_MS);
}
if (byId("address")) showAddress(byId("address"));
if (byId("find")) {
  byId("find").oninput = filterNames;
  addEventListener("pageshow", filterNames);
}
if (byId("history")) {
  loadSeries(byId("history").dataset.years.split(" ")).then(
    (series) => (byId("period").onchange = () => showHistory(series))(),
    () => (byId("history").textContent = "The values could not be loaded. This page needs a web server."),
  );
}
