const MISSING = -(2 ** 31);
const BLUE = "#1f5fa8";
const RED = "#ff2d2d";
const MOST_LABELS = 40;
const FRAME_MS = 120;
// Uniform like Viridis, and without the grey that marks missing values.
const PLASMA = ["#0d0887", "#46039f", "#7201a8", "#9c179e", "#bd3786", "#d8576b", "#ed7953", "#fb9f3a", "#fdca26", "#f0f921"];
const FIELDS = {
  vtec: { title: "VTEC (TECU)", colours: "Viridis" },
  vtec_sigma: { title: "Sigma of VTEC (TECU)", colours: PLASMA.map((colour, i) => [i / (PLASMA.length - 1), colour]) },
};
const AXIS = { showline: true, mirror: true, linecolor: "#8a94a3", ticks: "outside", zeroline: false };
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
  doubleClick: "reset",
};

const element = (id) => document.getElementById(id);
const clock = (seconds) => new Date(seconds * 1000).toISOString().slice(11, 19);
// Plotly reads a subset of HTML in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const row = (values, index, length) => Array.from(values.subarray(index * length, (index + 1) * length));

function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

// Reverses pack_numbers in packing.py.
async function numbers({ bytes, step }) {
  const planes = new Uint8Array(await inflate(bytes).arrayBuffer());
  const n = planes.length / 4;
  const values = new Float64Array(n);
  for (let i = 0, whole = 0; i < n; i++) {
    const folded = planes[i] | (planes[n + i] << 8) | (planes[2 * n + i] << 16) | (planes[3 * n + i] << 24);
    whole = (whole + ((folded >>> 1) ^ -(folded & 1))) | 0;
    values[i] = whole === MISSING ? NaN : whole * step;
  }
  return values;
}

function draw(id, traces, { title, xaxis, yaxis, ...rest }) {
  const layout = {
    height: 300,
    margin: { l: 65, r: 20, t: 34, b: 50 },
    font: { family: "system-ui, sans-serif", size: 13, color: "#1c2430" },
    showlegend: false,
    title: { text: plain(title), x: 0, xref: "paper", font: { size: 14 } },
    xaxis: { ...AXIS, ...xaxis },
    yaxis: { ...AXIS, ...yaxis },
    ...rest,
  };
  return Plotly.react(id, traces, layout, CONFIG);
}

async function outline({ lon, lat }, width, color) {
  const [x, y] = [await numbers(lon), await numbers(lat)];
  return { x, y, mode: "lines", line: { width, color }, hoverinfo: "skip" };
}

function markers(stations, west, symbol, color) {
  return {
    x: stations.map(({ lon }) => west + ((((lon - west) % 360) + 360) % 360)),
    y: stations.map(({ lat }) => lat),
    text: stations.map(({ name }) => plain(name)),
    customdata: stations.map(({ name }) => name),
    mode: "markers",
    marker: { symbol, color, size: stations.length > 200 ? 5 : 10, line: { color: "#000", width: 0.8 } },
    hoverinfo: "text",
  };
}

function faultRings(stations, west) {
  const named = stations.length <= MOST_LABELS;
  return {
    ...markers(stations, west),
    mode: named ? "markers+text" : "markers",
    marker: { symbol: "circle-open", color: RED, size: 22, line: { width: 3 } },
    textposition: "top center",
    textfont: { color: "#fff", shadow: "0 0 3px #000, 0 0 3px #000" },
    hovertext: stations.map(({ name, fault }) => plain(`${name}: ${fault}`)),
  };
}

function mapLayout([west, south, east, north]) {
  const middle = ((south + north) / 2) * (Math.PI / 180);
  const scaleratio = east - west > 180 ? 1 : 1 / Math.max(Math.cos(middle), 0.2);
  const shape = ((north - south) * scaleratio) / (east - west);
  const axis = { showgrid: false, constrain: "domain", ticksuffix: "°" };
  const height = Math.min(Math.max((element("map").clientWidth - 175) * shape, 200), 560) + 84;
  const width = Math.min(element("map").clientWidth, Math.max((height - 84) / shape, 260) + 175);
  // A frame of the map's own shape keeps the colour bar beside it.
  element("map").style.cssText = `max-width: ${width}px; margin: auto`;
  return {
    height,
    margin: { l: 65, r: 110, t: 34, b: 50 },
    plot_bgcolor: "#a9afb9",
    uirevision: "keep the zoom",
    xaxis: { ...axis, range: [west, east], title: { text: "Longitude (east)" } },
    yaxis: { ...axis, range: [south, north], title: { text: "Latitude (north)" }, scaleanchor: "x", scaleratio },
  };
}

async function showMap({ map, stations, day, caveats }, chooseStation) {
  const values = { vtec: await numbers(map.vtec), vtec_sigma: await numbers(map.vtec_sigma) };
  const overlays = [
    await outline(map.borders, 0.6, "rgba(255,255,255,0.6)"),
    await outline(map.coasts, 0.9, "rgba(255,255,255,0.9)"),
    markers(stations.filter((s) => !s.used), map.extent[0], "x", "#ff7a59"),
    markers(stations.filter((s) => s.used), map.extent[0], "triangle-up", "#fff"),
    faultRings(stations.filter((s) => s.fault), map.extent[0]),
  ];
  const layout = mapLayout(map.extent);
  const slider = element("time");
  slider.max = map.seconds.length - 1;
  slider.value = map.first_shown;

  function update() {
    const [field, frame] = [element("field").value, slider.valueAsNumber];
    const { title, colours } = FIELDS[field];
    const time = `${clock(map.seconds[frame])} GPS`;
    const heatmap = {
      type: "heatmap",
      x: map.lon,
      y: map.lat,
      z: map.lat.map((_, i) => row(values[field], frame * map.lat.length + i, map.lon.length)),
      zmin: map[field].range[0],
      zmax: map[field].range[1],
      colorscale: colours,
      colorbar: { title: { text: title, side: "right" }, thickness: 16, outlinewidth: 0, ypad: 0 },
      hoverongaps: false,
      hovertemplate: "%{z:.2f} TECU at %{y} N, %{x} E<extra></extra>",
    };
    element("clock").value = time;
    slider.setAttribute("aria-valuetext", time);
    return draw("map", [heatmap, ...overlays], { ...structuredClone(layout), title: `${day} ${time}${caveats}` });
  }

  slider.oninput = element("field").onchange = update;
  animate(slider, update);
  await update();
  element("map").on("plotly_click", ({ points }) => chooseStation(points[0].customdata));
}

function animate(slider, update) {
  let timer = null;
  const advance = () => {
    slider.value = (slider.valueAsNumber + 1) % (Number(slider.max) + 1);
    update();
  };
  element("play").onclick = () => {
    timer = timer ? clearInterval(timer) : setInterval(advance, FRAME_MS);
    element("play").textContent = timer ? "Pause" : "Play";
  };
}

// One closed shape for each unbroken run, so that the band does not bridge gaps.
function band(x, value, sigma) {
  const shape = { x: [], y: [] };
  let run = [];
  for (let i = 0; i <= x.length; i++) {
    if (Number.isFinite(value[i] + sigma[i])) run.push(i);
    else if (run.length) {
      const back = [...run].reverse();
      shape.x = shape.x.concat(run.map((j) => x[j]), back.map((j) => x[j]), null);
      shape.y = shape.y.concat(run.map((j) => value[j] + sigma[j]), back.map((j) => value[j] - sigma[j]), null);
      run = [];
    }
  }
  return { ...shape, mode: "none", fill: "toself", fillcolor: "rgba(31,95,168,0.2)", hoverinfo: "skip" };
}

// Returns the stations that have a series, and a function that draws one.
async function seriesChart(series, caveats) {
  const [vtec, sigmas] = [await numbers(series.vtec), await numbers(series.vtec_sigma)];
  const x = series.seconds.map((seconds) => seconds / 3600);
  const names = series.stations.filter((_, i) => row(vtec, i, x.length).some(Number.isFinite));
  const show = (name) => {
    const [y, sigma] = [vtec, sigmas].map((all) => row(all, series.stations.indexOf(name), x.length));
    const line = {
      x,
      y,
      customdata: sigma,
      text: series.seconds.map(clock),
      mode: "lines",
      line: { color: BLUE, width: 1.5 },
      hovertemplate: "%{text}: %{y:.2f} ± %{customdata:.2f} TECU<extra></extra>",
    };
    return draw("series", [band(x, y, sigma), line], {
      title: `VTEC above ${name}, ±1 sigma${caveats}`,
      xaxis: { range: [0, 24], dtick: 3, title: { text: "GPS time (h)" } },
      yaxis: { rangemode: "tozero", title: { text: "VTEC (TECU)" } },
    });
  };
  return { names, show };
}

// Returns the rows that have a bias, and a function that draws one.
async function biasChart(id, table, caption, caveats) {
  const [values, sigmas] = [await numbers(table.value), await numbers(table.sigma)];
  const n = table.columns.length;
  const names = table.rows.filter((_, i) => row(values, i, n).some(Number.isFinite));
  const show = (name) => {
    element(id).hidden = !names.includes(name);
    if (element(id).hidden) return Plotly.purge(id);
    const [value, sigma] = [values, sigmas].map((all) => row(all, table.rows.indexOf(name), n));
    const kept = [...value.keys()].filter((i) => Number.isFinite(value[i]));
    const [x, text] = [[...kept.keys()], kept.map((i) => plain(table.columns[i]))];
    const labelled = (_, i) => i % Math.ceil(kept.length / MOST_LABELS) === 0;
    const tickangle = kept.length > 16 ? -90 : 0;
    const errors = kept.map((i) => sigma[i]);
    const points = {
      x,
      y: kept.map((i) => value[i]),
      text,
      customdata: errors,
      error_y: { array: errors, color: "#1c2430", thickness: 1, width: kept.length > 200 ? 0 : 4 },
      mode: "markers",
      marker: { color: BLUE, size: kept.length > 200 ? 3 : 6 },
      hovertemplate: "%{text}: %{y:.3f} ± %{customdata:.3f} ns<extra></extra>",
    };
    return draw(id, [points], {
      title: `${caption} ${name}${caveats}`,
      height: 260,
      xaxis: { tickvals: x.filter(labelled), ticktext: text.filter(labelled), tickangle, automargin: true },
      yaxis: { title: { text: "DCB (ns)" } },
    });
  };
  return { names, show };
}

// Fills a menu, and returns a function that chooses from it.
function menu(id, names, first, charts) {
  const select = element(id);
  const choose = (name) => {
    if (!names.includes(name)) return;
    select.value = name;
    for (const chart of charts) chart.show(name);
  };
  select.append(...names.map((name) => new Option(name, name)));
  select.onchange = () => choose(select.value);
  choose(first ?? names[0]);
  return choose;
}

function filterStations() {
  const wanted = element("filter").value.toLowerCase();
  for (const line of document.querySelectorAll("#stations tbody tr")) {
    line.hidden = ![...line.cells].some((cell) => cell.textContent.toLowerCase().includes(wanted));
  }
}

async function start() {
  const script = document.createElement("script");
  const { dataset, textContent } = element("packed-plotly");
  const fetched = dataset.file && (await fetch(dataset.file)).body.pipeThrough(new DecompressionStream("gzip"));
  script.textContent = await (fetched ? new Response(fetched) : inflate(textContent)).text();
  document.head.append(script);
  const data = await inflate(element("packed-data").textContent).json();
  const series = await seriesChart(data.series, data.caveats);
  const satellites = await biasChart("satellite", data.biases.satellite, "Satellites,", data.caveats);
  const receivers = await biasChart("receiver", data.biases.receiver, "Receivers,", data.caveats);
  const links = await biasChart("link", data.biases.link, "Links of", data.caveats);
  const union = (a, b) => [...new Set([...a.names, ...b.names])].sort();
  const gps = satellites.names.find((pair) => pair.startsWith("G"));
  menu("pair", union(satellites, receivers), gps, [satellites, receivers]);
  const chooseStation = menu("station", union(series, links), series.names[0], [series, links]);
  if (data.map) await showMap(data, chooseStation);
  element("waiting").remove();
}

element("filter").oninput = filterStations;
start().catch((error) => {
  element("waiting").textContent = `This browser could not draw the charts: ${error}`;
  throw error;
});
