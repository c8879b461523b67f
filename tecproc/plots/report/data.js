// Unpacks the page's data, which is in the page itself or, on a site, in files beside it.
const MISSING = -(2 ** 31);

const element = (id) => document.getElementById(id);
const row = (values, index, length) => Array.from(values.subarray(index * length, (index + 1) * length));
const steps = (n, at) => Array.from({ length: n }, (_, i) => at(i));
const gunzip = (stream) => new Response(stream.pipeThrough(new DecompressionStream("gzip")));
const { plotlyFile, stamp } = document.body.dataset;
const ON_SITE = Boolean(plotlyFile);

function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return gunzip(new Blob([bytes]).stream());
}

// Reverses pack_numbers in charts.py.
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

async function fetched(url) {
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${url} gave status ${response.status}`);
  return gunzip(response.body);
}

async function part(name) {
  if (!ON_SITE) return inflate(element(`packed-${name}`).textContent).json();
  const found = await (await fetched(`${name}.bin?${stamp}`)).json();
  if (found.stamp !== stamp) throw new Error("the day was published again since this page was loaded");
  return found.content;
}

async function loadPlotly() {
  const script = document.createElement("script");
  script.textContent = await (ON_SITE ? await fetched(plotlyFile) : inflate(element("packed-plotly").textContent)).text();
  document.head.append(script);
}

// A function that loads when first called, and again only after a failure.
function once(load) {
  let loading = null;
  const failed = (error) => {
    loading = null;
    throw error;
  };
  return () => (loading ??= load().catch(failed));
}

// For each part, a function that gives its arrays by name. A site fetches a part when it is asked for.
async function numberedParts(name, count) {
  const unpack = async ([key, packed]) => [key, await numbers(packed)];
  const load = async (i) => Object.fromEntries(await Promise.all(Object.entries(await part(`${name}-${i}`)).map(unpack)));
  const parts = steps(count, (i) => once(() => load(i)));
  if (!ON_SITE) await Promise.all(parts.map((get) => get()));
  return parts;
}

// Replaces the contents of an element that a site's page holds only in part.
function completion(id) {
  return once(async () => {
    if ("partial" in element(id).dataset) element(id).innerHTML = await part(id);
    delete element(id).dataset.partial;
  });
}
