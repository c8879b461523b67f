// The table of stations: its filter, its order, and how many rows it shows.
const FIRST_ROWS = 50;
// As BOR100POL, or as bor10010.21o.
const LONG_NAME = /^(\w{4})(\d\d[a-z]{3}$|\d{3}[a-x0]\.)/;

// A row matches if it holds the text, or if any word of the text names its station.
function matcher(text) {
  const wanted = text.trim().toLowerCase().replace(/\s+/g, " ");
  const words = wanted.split(/[ ,;]+/).map((word) => word.split("_")[0]);
  const short = (name) => name.match(LONG_NAME)?.[1];
  return (line) => {
    const cells = [...line.cells].map((cell) => cell.textContent.toLowerCase().replace(/\s+/g, " "));
    const [name] = cells;
    const named = (word) => word === name || word === short(name) || short(word) === name;
    return cells.some((cell) => cell.includes(wanted)) || words.some(named);
  };
}

// Empty cells come last in both directions.
function sortRows(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const value = (text) => Number(text.replaceAll(",", ""));
  const compare = heading.matches(".n") ? (a, b) => value(a) - value(b) : new Intl.Collator("en").compare;
  const keyed = [...element("rows").rows].map((line) => [line.cells[heading.cellIndex].textContent.trim(), line]);
  keyed.sort(([a], [b]) => !a - !b || sign * compare(a, b));
  element("rows").replaceChildren(...keyed.map(([, line]) => line));
}

// Sticky headings do not work in a box that scrolls sideways.
function keepHeadingsInView(table) {
  const follow = () => {
    const { top, height } = table.getBoundingClientRect();
    table.tHead.style.translate = `0 ${Math.max(Math.min(-top, height - table.tHead.offsetHeight), 0)}px`;
  };
  addEventListener("scroll", follow, { passive: true });
  new ResizeObserver(follow).observe(table);
}

function startTable() {
  const [filter, complete] = [element("filter"), completion("rows")];
  const total = Number(element("rows").dataset.total);
  let most = FIRST_ROWS;
  async function show() {
    if (filter.value.trim() || most > FIRST_ROWS) await complete();
    const lines = [...element("rows").rows];
    const matching = lines.filter(matcher(filter.value));
    const shown = new Set(matching.slice(0, most));
    for (const line of lines) line.hidden = !shown.has(line);
    const found = filter.value.trim() ? matching.length : total;
    element("count").value = found ? `${shown.size} of ${total} stations shown.` : `No station matches “${filter.value.trim()}”.`;
    element("more").hidden = shown.size === found;
    element("more").textContent = `Show all ${found}`;
  }
  for (const button of document.querySelectorAll("#stations thead button")) {
    button.onclick = async () => {
      await complete();
      sortRows(button.parentNode);
      await show();
    };
  }
  element("more").onclick = () => {
    most = Infinity;
    show();
  };
  filter.oninput = show;
  // After Back, the browser puts the filter's text back without an input event.
  addEventListener("pageshow", () => setTimeout(show));
  keepHeadingsInView(element("rows").parentNode);
  show();
}
