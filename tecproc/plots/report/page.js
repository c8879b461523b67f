// Starts the page. The other scripts come before this one, in a single module.
async function startCharts() {
  const [data] = await Promise.all([part("day"), loadPlotly()]);
  fitCharts();
  await showBiases(data);
  const chooseStation = await showStations(data);
  if (data.map) await showMap(data, chooseStation);
  element("waiting").remove();
}

addEventListener("unhandledrejection", ({ reason }) => {
  element("trouble").textContent = `Part of this page could not be shown (${reason}). Try loading it again.`;
  element("trouble").hidden = false;
});
element("run").ontoggle = completion("run-details");
startTable();
startCharts();
