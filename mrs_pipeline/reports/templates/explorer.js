// A series or a grid: shows the fit and the numbers of whichever spectrum is chosen.

const all = contentOf(document.getElementById("explorer"));
const [NX, NY, NZ, ND] = all.shape;
const METABOLITES = all.metabolites.length;
const HEADINGS = { amplitude: "Amplitude", ratio: "Ratio", concentration_mM: "mM" };
const [fitPlot, mapPlot, quantityInput, sliceInput, dynamicInput, opacityInput] =
  ["fit", "map", "quantity", "slice", "dynamic", "opacity"].map((id) => document.getElementById(id));

const columns = Object.fromEntries(Object.entries(all.columns).map(([k, v]) => [k, floatsOf(v)]));
const textAt = (coded, n) => coded.texts[coded.codes[n]];
const indexOf = ({ x, y, z, d }) => ((x * NY + y) * NZ + z) * ND + d;
const chosen = {
  x: Math.floor(all.featured / (NY * NZ * ND)),
  y: Math.floor(all.featured / (NZ * ND)) % NY,
  z: Math.floor(all.featured / ND) % NZ,
  d: all.featured % ND,
};

// The inverse of `_block` in explorer.py. Gives null for a spectrum that the page does not hold.
async function curvesOf(spectrum) {
  const place = all.rows.indexOf(spectrum);
  if (place < 0) return null;
  const block = Math.floor(place / all.per_block);
  const stream = new Blob([bytesOf(all.blocks[block])]).stream();
  const inflated = new Response(stream.pipeThrough(new DecompressionStream("deflate")));
  const bytes = new Uint8Array(await inflated.arrayBuffer());
  const half = bytes.length / 2;
  const rows = Math.min(all.per_block, all.rows.length - block * all.per_block);
  const points = half / rows / all.curves;
  return Array.from({ length: all.curves }, (_, curve) => {
    const start = ((place % all.per_block) * all.curves + curve) * points;
    let level = 0;
    return Float32Array.from({ length: points }, (_, n) => {
      level = ((level + bytes[start + n] + (bytes[half + start + n] << 8)) << 16) >> 16;
      return level / all.steps;
    });
  });
}

function describe(spectrum, drawn) {
  const varied = Object.entries(all.varied).map(([name, values]) => `, ${name} ${values[spectrum]}`);
  const voxel = mapPlot ? `, voxel (${chosen.x}, ${chosen.y}, ${chosen.z})` : "";
  const verdict = textAt(all.verdict, spectrum);
  const absent = verdict && !drawn ? " (no curves on this page)" : "";
  document.getElementById("chosen").replaceChildren(
    element("b", `Spectrum ${spectrum}${voxel}${varied.join("")} `),
    badge(verdict),
    ` ${textAt(all.reason, spectrum) ?? ""}${absent}`,
  );
}

function tabulate(spectrum) {
  const row = (tag, cells, className) => {
    const made = element("tr", "", className);
    made.append(...cells.map((cell) => element(tag, cell)));
    return made;
  };
  const rows = all.metabolites.map((name, m) => {
    const at = spectrum * METABOLITES + m;
    const status = textAt(all.status, at).replaceAll(",", ", ");
    const values = all.quantities.map((key) => withSd(columns[key][at], columns[`${key}_sd`][at]));
    const cells = [name, ...values, number(columns.linewidth_hz[at]), status];
    return row("td", cells, status === "ok" ? "" : "doubtful");
  });
  const heading = row("th", ["", ...all.quantities.map((key) => HEADINGS[key]), "Hz", "Status"]);
  document.getElementById("own-results").replaceChildren(heading, ...rows);
}

// What can be mapped: for each, the value at a spectrum, and whether its status is in doubt.
const maps = [
  ...all.quantities.flatMap((key) =>
    all.metabolites.map((name, m) => ({
      title: `${name}: ${HEADINGS[key]}`,
      value: (n) => columns[key][n * METABOLITES + m],
      doubtful: (n) => textAt(all.status, n * METABOLITES + m) !== "ok",
    }))),
  ...Object.entries(all.measures).map(([title, packed]) => {
    const values = floatsOf(packed);
    return { title, value: (n) => values[n], doubtful: () => false };
  }),
];

// One scale for all slices, which a few wild voxels do not stretch.
function colourRange(map) {
  const every = Array.from(all.verdict.codes, (_, n) => n).filter((n) => Number.isFinite(map.value(n)));
  const trusted = every.filter((n) => textAt(all.verdict, n) !== "fail");
  const values = Float64Array.from(trusted.length ? trusted : every, map.value).sort();
  const skipped = Math.floor(values.length / 100);
  return [values[skipped], values[values.length - 1 - skipped]];
}

function drawMap() {
  const map = maps[quantityInput.selectedIndex];
  const marks = { "x-thin": [], "triangle-up": [], circle: [] };
  const z = Array.from({ length: NY }, (_, y) => Array.from({ length: NX }, (_, x) => {
    const n = indexOf({ ...chosen, x, y });
    const verdict = textAt(all.verdict, n);
    const symbol = { fail: "x-thin", warn: "triangle-up" }[verdict] ?? (map.doubtful(n) && "circle");
    if (verdict && symbol) marks[symbol].push([x, y]);
    return Number.isFinite(map.value(n)) ? map.value(n) : null;
  }));
  const [zmin, zmax] = colourRange(map);
  const size = Math.max(3, Math.min(9, 180 / Math.max(NX, NY)));
  const traces = [
    ...(all.anatomy ? [all.anatomy[chosen.z]] : []),
    {
      opacity: Number(opacityInput?.value ?? 1),
      type: "heatmap", z, zmin, zmax, colorscale: "Viridis", colorbar: { thickness: 12, exponentformat: "e" },
      hovertemplate: "(%{x}, %{y}): %{z:.4g}<extra></extra>",
    },
    ...Object.entries(marks).map(([symbol, places]) => ({
      type: "scatter", mode: "markers", hoverinfo: "skip",
      x: places.map((place) => place[0]), y: places.map((place) => place[1]),
      marker: {
        symbol, size: symbol === "circle" ? size / 2 : size, color: "#fff",
        line: symbol === "x-thin" ? { color: "#D55E00", width: 2 } : { color: "#222", width: 0.5 },
      },
    })),
  ];
  const axis = (text, count) => ({
    title: { text }, range: [-0.5, count - 0.5], dtick: Math.ceil(count / 8),
    constrain: "domain", showgrid: false, zeroline: false,
  });
  const frame = {
    type: "rect", x0: chosen.x - 0.5, x1: chosen.x + 0.5, y0: chosen.y - 0.5, y1: chosen.y + 0.5,
    line: { color: "#D55E00", width: 3 },
  };
  return Plotly.react(mapPlot, traces, {
    xaxis: axis("x", NX), yaxis: { ...axis("y", NY), scaleanchor: "x" }, shapes: [frame],
    annotations: all.sides,
    margin: { l: 44, r: 0, t: 24, b: 40 }, font: fitPlot.layout.font, showlegend: false,
    plot_bgcolor: "#e8e8e8", uirevision: "kept",
  }, CONFIG);
}

async function show() {
  const spectrum = indexOf(chosen);
  const curves = await curvesOf(spectrum);
  if (spectrum !== indexOf(chosen)) return; // a later choice has overtaken this one
  describe(spectrum, curves);
  tabulate(spectrum);
  if (mapPlot) await drawMap();
  await showFit(fitPlot.data.map((_, n) => curves?.[n] ?? []));
  fitPlot.dataset.spectrum = spectrum;
}

drawPage(async () => {
  for (const [input, key] of [[sliceInput, "z"], [dynamicInput, "d"]]) {
    if (!input) continue;
    input.value = chosen[key];
    input.addEventListener("input", () => {
      chosen[key] = Number(input.value);
      show();
    });
  }
  if (mapPlot) {
    quantityInput.append(...maps.map((map) => element("option", map.title)));
    quantityInput.selectedIndex = all.first_map;
    quantityInput.addEventListener("change", drawMap);
    opacityInput?.addEventListener("input", drawMap);
  }
  await show();
  mapPlot?.on("plotly_click", ({ points: [{ x, y }] }) => {
    Object.assign(chosen, { x, y });
    show();
  });
});
