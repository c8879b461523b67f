// What all charts share: they fit the page's width, and leave swipes to the browser.
const NARROW_PX = 600;
const TITLE_LETTER_PX = 8.6;
const TITLE_LINE_PX = 18;
// A finger cannot use the toolbar's modes.
const TOOLBAR_PX = matchMedia("(pointer: coarse)").matches ? 0 : 26;
const AXIS = { showline: true, mirror: true, linecolor: "#8a94a3", ticks: "outside", zeroline: false };
const CONFIG = {
  displaylogo: false,
  displayModeBar: TOOLBAR_PX ? "hover" : false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
  doubleClick: "reset",
  showTips: false,
};
const redraws = new Map();

const clock = (seconds) => new Date(seconds * 1000).toISOString().slice(11, 19);
// Plotly reads a subset of HTML in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const pageWidth = () => element("maps").clientWidth;

function wrapped(text, widthPx) {
  const most = Math.floor(widthPx / TITLE_LETTER_PX);
  return text.match(new RegExp(`\\S.{0,${most - 1}}(?=\\s|$)|\\S{${most}}`, "gu"));
}

// `describe` gives the chart for the page's width; its `height` is that of the area within the axes.
function draw(id, describe) {
  redraws.set(id, () => draw(id, describe));
  const { traces, title, xaxis, yaxis, height, margin, width = pageWidth(), ...rest } = describe(pageWidth());
  const lines = wrapped(title, width - 8);
  const t = TOOLBAR_PX + lines.length * TITLE_LINE_PX + 12;
  const margins = { l: 55, r: 12, t, b: 50, ...margin };
  const total = height + t + margins.b;
  const place = { x: 4 / width, y: 1 - (TOOLBAR_PX + TITLE_LINE_PX) / total, xanchor: "left", yanchor: "bottom" };
  const layout = {
    width,
    height: total,
    margin: margins,
    font: { family: "system-ui, sans-serif", size: 13, color: "#1c2430" },
    showlegend: false,
    title: { text: lines.map(plain).join("<br>"), font: { size: 14 }, ...place },
    xaxis: { ...AXIS, ...xaxis },
    yaxis: { ...AXIS, ...yaxis },
    ...rest,
  };
  element(id).hidden = false;
  element(id).style.cssText = `max-width: ${width}px; height: ${total}px`;
  return Plotly.react(id, traces, layout, CONFIG);
}

function erase(id) {
  redraws.delete(id);
  element(id).hidden = true;
  Plotly.purge(id);
}

function fitCharts() {
  // The height is not followed: a phone changes it whenever its address bar slides.
  let width = pageWidth();
  addEventListener("resize", () => {
    if (width === pageWidth()) return;
    width = pageWidth();
    for (const [id, redraw] of redraws) {
      // Plotly would leave some labels where they were.
      Plotly.purge(id);
      redraw();
    }
  });
  // Plotly would take a swipe for a zoom. A tap still reaches it, as a mouse's events.
  for (const chart of document.querySelectorAll(".chart")) {
    chart.addEventListener("touchstart", (event) => event.stopPropagation(), { capture: true, passive: true });
  }
}
