// The map, its controls, and the value at a chosen place.
const RED = "#ff2d2d";
const MOST_NAMED_FAULTS = 40;
const FRAME_MS = 120;
const POLAR_PIXELS = 200;
const REACH_PX = 12;
const HALO = { color: "#fff", shadow: "0 0 3px #000, 0 0 3px #000" };
const RADIANS = Math.PI / 180;
// Uniform like Viridis, and without the grey that marks missing values.
const PLASMA = ["#0d0887", "#46039f", "#7201a8", "#9c179e", "#bd3786", "#d8576b", "#ed7953", "#fb9f3a", "#fdca26", "#f0f921"];
const FIELDS = {
  vtec: { name: "VTEC", title: "VTEC (TECU)", colours: "Viridis" },
  vtec_sigma: { name: "Sigma", title: "Sigma of VTEC (TECU)", colours: PLASMA.map((colour, i) => [i / (PLASMA.length - 1), colour]) },
};

const eastOf = (west, lon) => (((lon - west) % 360) + 360) % 360;
const degrees = (angle, sides) => `${Number(Math.abs(angle).toFixed(3))}°${sides[Number(angle < 0)]}`;

// A view gives the x and y of a place, the place at an x and y, and the picture's pixels.
function flatView({ lon, lat, extent: [west, south, east, north] }) {
  return {
    xy: (lon, lat) => [west + eastOf(west, lon), lat],
    lonLat: (x, y) => [x, y],
    pixels: { x: lon, y: lat },
    aspect: east - west > 180 ? 1 : 1 / Math.max(Math.cos(((south + north) / 2) * RADIANS), 0.2),
    axis: { ticksuffix: "°" },
    graticule: [],
  };
}

// As Polar in geography.py.
function polarView({ polar: { pole, meridian_deg }, limits: [left, bottom, right, top] }) {
  const xy = (lon, lat) => {
    const [radius, turn] = [90 - pole * lat, (lon - meridian_deg) * RADIANS];
    return [radius * Math.sin(turn), -pole * radius * Math.cos(turn)];
  };
  const across = (low, high) => steps(POLAR_PIXELS, (i) => low + ((i + 0.5) * (high - low)) / POLAR_PIXELS);
  const inView = ([x, y]) => Math.max(Math.abs((2 * x - left - right) / (right - left)), Math.abs((2 * y - bottom - top) / (top - bottom))) < 0.88;
  const named = (points, name) => {
    const labelled = points.findIndex(inView);
    const text = points.map((_, i) => (i === labelled ? name : ""));
    const line = { width: 0.6, color: "#fff", dash: "dot" };
    return { ...coordinates(points), text, mode: "lines+text", line, textfont: { size: 10, ...HALO }, hoverinfo: "skip" };
  };
  const parallel = (lat) => named(steps(121, (i) => xy(meridian_deg + 15 + 3 * i, lat)), degrees(lat, "NS"));
  const meridian = (lon) => named(steps(51, (i) => xy(lon, pole * (30 + i))), degrees(lon, "EW"));
  return {
    xy,
    lonLat: (x, y) => [meridian_deg + Math.atan2(x, -pole * y) / RADIANS, pole * (90 - Math.hypot(x, y))],
    pixels: { x: across(left, right), y: across(bottom, top) },
    aspect: 1,
    axis: { showticklabels: false, ticks: "", title: {} },
    graticule: [...steps(5, (i) => parallel(pole * (80 - 10 * i))), ...steps(12, (i) => meridian(30 * i - 150))],
  };
}

const coordinates = (points) => ({ x: points.map(([x]) => x), y: points.map(([, y]) => y) });

// The index in a map of the cell that holds a place; -1 beyond the map.
function cellAt({ lon: lons, lat: lats, extent: [west, south, east, north] }, lon, lat) {
  const column = Math.floor((eastOf(west, lon) / (east - west)) * lons.length);
  const line = Math.floor(((lat - south) / (north - south)) * lats.length);
  return column < lons.length && line >= 0 && line < lats.length ? line * lons.length + column : -1;
}

function cellName({ lon, lat }, cell) {
  if (cell < 0) return "";
  return `${degrees(lat[Math.floor(cell / lon.length)], "NS")}, ${degrees(eastOf(-180, lon[cell % lon.length]) - 180, "EW")}`;
}

function reading(map, values, cell) {
  return Number.isFinite(values[cell]) ? `${values[cell].toFixed(2)} TECU at ${cellName(map, cell)}` : "No value here";
}

async function outline({ x, y }, width, color) {
  return { x: await numbers(x), y: await numbers(y), mode: "lines", line: { width, color }, hoverinfo: "skip" };
}

function markers(stations, symbol, color, describe) {
  return {
    ...coordinates(stations.map(({ xy }) => xy)),
    hovertext: stations.map(describe),
    mode: "markers",
    marker: { symbol, color, size: stations.length > 200 ? 5 : 10, line: { color: "#000", width: 0.8 } },
    hoverinfo: "text",
  };
}

function rings(stations, color, named) {
  return {
    ...coordinates(stations.map(({ xy }) => xy)),
    text: stations.map(({ name }) => plain(name)),
    mode: named ? "markers+text" : "markers",
    marker: { symbol: "circle-open", color, ...(named ? { size: 22, line: { width: 3 } } : { size: 9 }) },
    textposition: "top center",
    textfont: HALO,
    hoverinfo: "skip",
  };
}

// The frame has the map's own shape, and fits the screen. On a narrow page the colour bar is below.
function mapFrame({ limits: [left, bottom, right, top], polar }, view, available) {
  const narrow = available < NARROW_PX;
  const margin = narrow ? { l: polar ? 4 : 44, r: 8, b: 84 } : { l: 65, r: 100, b: 50 };
  const shape = ((top - bottom) * view.aspect) / (right - left);
  const widest = available - margin.l - margin.r;
  const height = Math.max(Math.min(widest * shape, 560, narrow ? Infinity : innerHeight - 90), 120);
  const below = { orientation: "h", yref: "container", y: 0, yanchor: "bottom", xpad: 0 };
  return {
    height,
    width: Math.min(widest, Math.max(height / shape, narrow ? widest : 260)) + margin.l + margin.r,
    margin: { ...margin, autoexpand: false },
    titles: narrow ? ["", ""] : ["Longitude (east)", "Latitude (north)"],
    colourBar: (text) => ({ title: { text, side: narrow ? "bottom" : "right" }, thickness: 14, outlinewidth: 0, ypad: 0, ...(narrow && below) }),
  };
}

const wholeRanges = ({ limits: [left, bottom, right, top] }) => [[left, right], [bottom, top]];
const shownRanges = () => element("map").layout && ["xaxis", "yaxis"].map((axis) => [...element("map").layout[axis].range]);

// Scales the view about a point, or about its middle, and keeps it within the map.
function zoom(map, factor, centre) {
  const [x, y] = shownRanges().map(([low, high], i) => {
    const [least, most] = wholeRanges(map)[i];
    const half = Math.min((high - low) * factor, most - least) / 2;
    const middle = Math.min(Math.max(centre?.[i] ?? (low + high) / 2, least + half), most - half);
    return [middle - half, middle + half];
  });
  return Plotly.relayout("map", { "xaxis.range": x, "yaxis.range": y });
}

// The x and y of a click, and the nearest station within reach of it.
function clicked({ target, clientX, clientY }, stations) {
  const [box, [[left, right], [bottom, top]]] = [target.getBoundingClientRect(), shownRanges()];
  const [perX, perY] = [(right - left) / box.width, (top - bottom) / box.height];
  const xy = [left + (clientX - box.left) * perX, top - (clientY - box.top) * perY];
  const distances = stations.map(({ xy: [x, y] }) => Math.hypot((x - xy[0]) / perX, (y - xy[1]) / perY));
  const least = Math.min(...distances, REACH_PX);
  return { xy, station: stations[distances.indexOf(least)] };
}

// Returns a function that gives one map's values. A site's page starts with a single map.
async function mapValues(map) {
  const opening = await numbers(map.opening);
  const [all] = await numberedParts("maps", 1);
  return async (field, frame) =>
    field === "vtec" && frame === map.first_shown ? opening : row((await all())[field], frame, opening.length);
}

async function showMap({ map, stations: listed, day, caveats }, chooseStation) {
  const view = map.polar ? polarView(map) : flatView(map);
  const stations = listed.map((s) => ({ ...s, xy: view.xy(s.lon, s.lat), cell: cellAt(map, s.lon, s.lat) }));
  const faulty = stations.filter((s) => s.fault);
  const cells = view.pixels.y.map((y) => view.pixels.x.map((x) => cellAt(map, ...view.lonLat(x, y))));
  const places = cells.map((line) => line.map((cell) => cellName(map, cell)));
  const outlines = [await outline(map.borders, 0.6, "rgba(255,255,255,0.6)"), await outline(map.coasts, 0.9, "rgba(255,255,255,0.9)")];
  const valuesOf = await mapValues(map);
  const slider = element("time");
  let picked = null;

  function describe(field, time, values, available) {
    const { titles, colourBar, ...frame } = mapFrame(map, view, available);
    const heatmap = {
      type: "heatmap",
      ...view.pixels,
      z: cells.map((line) => line.map((cell) => values[cell] ?? NaN)),
      text: places,
      zmin: map.ranges[field][0],
      zmax: map.ranges[field][1],
      colorscale: FIELDS[field].colours,
      colorbar: colourBar(FIELDS[field].title),
      hoverongaps: false,
      hovertemplate: "%{z:.2f} TECU at %{text}<extra></extra>",
    };
    const label = ({ name, cell, fault }) =>
      [name, reading(map, values, cell), ...(fault ? wrapped(fault, 240) : [])].map(plain).join("<br>");
    const [xaxis, yaxis] = (shownRanges() ?? wholeRanges(map)).map((range, i) => (
      { range, showgrid: false, constrain: "domain", title: { text: titles[i] }, ...view.axis }
    ));
    return {
      ...frame,
      traces: [
        heatmap,
        ...outlines,
        markers(stations.filter((s) => !s.used), "x", "#ff7a59", label),
        markers(stations.filter((s) => s.used), "triangle-up", "#fff", label),
        rings(faulty, RED, faulty.length <= MOST_NAMED_FAULTS),
        rings(picked?.station ? [picked.station] : [], "#fff", true),
        ...view.graticule,
      ],
      title: `${day} ${time}${caveats}`,
      plot_bgcolor: "#a9afb9",
      // A station answers only for its own marker.
      hoverdistance: 1,
      xaxis,
      yaxis: { ...yaxis, scaleanchor: "x", scaleratio: view.aspect },
    };
  }

  async function update() {
    const [field, frame] = [element("field").value, slider.valueAsNumber];
    const values = await valuesOf(field, frame);
    if (field !== element("field").value || frame !== slider.valueAsNumber) return;
    const time = `${clock(map.seconds[frame])} GPS`;
    element("clock").value = time;
    slider.setAttribute("aria-valuetext", time);
    if (picked) element("reading").value = `${FIELDS[field].name}: ${reading(map, values, cellAt(map, ...view.lonLat(...picked.xy)))}`;
    await draw("map", (available) => describe(field, time, values, available));
  }

  element("map").addEventListener("click", (event) => {
    if (!event.target.matches(".nsewdrag")) return;
    picked = clicked(event, stations);
    element("picked").hidden = false;
    announce(picked.station?.name, chooseStation);
    update();
  });
  element("closer").onclick = () => zoom(map, 0.5, picked?.xy);
  element("farther").onclick = () => zoom(map, 2);
  slider.max = map.seconds.length - 1;
  slider.value = map.first_shown;
  slider.oninput = element("field").onchange = update;
  animate(slider, update);
  await update();
}

// The station's charts are out of view, so a link by the map says that they changed.
function announce(name, chooseStation) {
  const link = element("chosen");
  link.hidden = name === undefined;
  if (link.hidden) return;
  const charted = chooseStation(name);
  link.textContent = charted ? `See the series of ${name} ↓` : `${name} has no series: see the table ↓`;
  link.href = charted ? "#above" : "#stations";
}

function animate(slider, update) {
  let playing = null;
  async function play(own) {
    while (playing === own) {
      slider.value = (slider.valueAsNumber + 1) % (Number(slider.max) + 1);
      await Promise.all([update(), new Promise((wake) => setTimeout(wake, FRAME_MS))]);
    }
  }
  element("play").onclick = () => {
    playing = playing ? null : Symbol();
    element("play").textContent = playing ? "Pause" : "Play";
    if (playing) play(playing);
  };
}
