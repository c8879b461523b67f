// The charts that a menu chooses: a station's VTEC, and the biases.
const BLUE = "#1f5fa8";
const LABEL_LETTER_PX = 9;
const LABEL_HEIGHT_PX = 17;
const MOST_LABEL_LETTERS = 12;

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

function drawSeries(title, seconds, y, sigma) {
  const x = seconds.map((second) => second / 3600);
  const line = {
    x,
    y,
    customdata: sigma,
    text: seconds.map(clock),
    mode: "lines",
    line: { color: BLUE, width: 1.5 },
    hovertemplate: "%{text}: %{y:.2f} ± %{customdata:.2f} TECU<extra></extra>",
  };
  return draw("series", () => ({
    traces: [band(x, y, sigma), line],
    title,
    height: 215,
    hovermode: "x",
    xaxis: { range: [0, 24], dtick: 3, title: { text: "GPS time (h)" } },
    yaxis: { rangemode: "tozero", title: { text: "VTEC (TECU)" } },
  }));
}

// As many labels as have room: level if all fit so, and otherwise upright.
function labelledAxis(names, widthPx) {
  const roomPx = widthPx / names.length;
  const level = Math.max(...names.map((name) => name.length + 1)) * LABEL_LETTER_PX <= roomPx;
  const tickvals = [...names.keys()].filter((i) => i % Math.ceil(LABEL_HEIGHT_PX / roomPx) === 0);
  const short = (name) => (level || name.length <= MOST_LABEL_LETTERS ? name : `${name.slice(0, MOST_LABEL_LETTERS)}…`);
  const ticktext = tickvals.map((i) => plain(short(names[i])));
  return { range: [-0.5, names.length - 0.5], tickvals, ticktext, tickangle: level ? 0 : -90, automargin: true };
}

function drawBiases(id, title, columns, value, sigma) {
  const kept = [...value.keys()].filter((i) => Number.isFinite(value[i]));
  if (!kept.length) return erase(id);
  const [names, y, errors] = [columns, value, sigma].map((all) => kept.map((i) => all[i]));
  return draw(id, (width) => {
    const crowded = width / kept.length < 6;
    const points = {
      x: [...kept.keys()],
      y,
      text: names.map(plain),
      customdata: errors,
      error_y: { array: errors, color: "#1c2430", thickness: 1, width: crowded ? 0 : 3 },
      mode: "markers",
      marker: { color: BLUE, size: crowded ? 3 : 6 },
      hovertemplate: "%{text}: %{y:.3f} ± %{customdata:.3f} ns<extra></extra>",
    };
    return { traces: [points], title, height: 175, xaxis: labelledAxis(names, width - 70), yaxis: { title: { text: "DCB (ns)" } } };
  });
}

function fillMenu(id, names, first, show) {
  element(id).append(...names.map((name) => new Option(name, name, false, name === first)));
  element(id).onchange = show;
  if (names.length) return show();
}

async function showBiases({ biases: { pairs, svs, stations }, caveats }) {
  const parts = await numberedParts("biases", pairs.length);
  await fillMenu("pair", pairs, pairs.find((pair) => pair.startsWith("G")), async () => {
    const { value: pair, selectedIndex } = element("pair");
    const own = await parts[selectedIndex]();
    if (pair !== element("pair").value) return;
    drawBiases("satellite", `Satellites, ${pair}${caveats}`, svs, own.satellite_dcb, own.satellite_dcb_sigma);
    drawBiases("receiver", `Receivers, ${pair}${caveats}`, stations, own.receiver_dcb, own.receiver_dcb_sigma);
  });
}

// Returns a function that chooses a station, and tells whether it has charts.
async function showStations({ series: { names, first, per_part, seconds, svs }, caveats }) {
  const parts = await numberedParts("series", Math.ceil(names.length / per_part));
  const menu = element("station");
  async function show() {
    const { value: name, selectedIndex } = menu;
    const { vtec, vtec_sigma, link_dcb, link_dcb_sigma } = await parts[Math.floor(selectedIndex / per_part)]();
    if (name !== menu.value) return;
    const own = (columns, ...tables) => tables.map((all) => row(all, selectedIndex % per_part, columns.length));
    drawSeries(`VTEC above ${name}, ±1 sigma${caveats}`, seconds, ...own(seconds, vtec, vtec_sigma));
    drawBiases("link", `Links of ${name}${caveats}`, svs, ...own(svs, link_dcb, link_dcb_sigma));
  }
  await fillMenu("station", names, first, show);
  return (name) => {
    if (!names.includes(name)) return false;
    menu.value = name;
    show();
    return true;
  };
}
