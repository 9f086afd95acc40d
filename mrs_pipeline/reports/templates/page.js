// What every page does: draw its figures, one at a time so that the browser stays responsive.

const CONFIG = {
  responsive: true,
  displaylogo: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  toImageButtonOptions: { format: "svg" },
};

const contentOf = (script) => JSON.parse(script.textContent);
const bytesOf = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
const floatsOf = (packed) => new Float32Array(bytesOf(packed.bdata).buffer);

// Text enters the page only through here, as text.
function element(tag, text = "", className = "") {
  const made = document.createElement(tag);
  made.textContent = text;
  if (className) made.className = className;
  return made;
}

const badge = (verdict) => element("span", verdict ?? "", verdict ? `badge ${verdict}` : "");

function number(value, digits = 3) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  if (size === 0) return "0";
  if (size < 1e-3 || size >= 1e6) return value.toExponential(digits - 1);
  return size >= 10 ** (digits - 1) ? value.toFixed(0) : value.toPrecision(digits);
}

function withSd(value, sd) {
  if (!Number.isFinite(value) || !(sd > 0 && sd < Infinity)) return number(value);
  if (sd < 1e-5 || sd >= 1e5) return `${value.toExponential(3)} ± ${sd.toExponential(1)}`;
  const places = Math.max(0, 1 - Math.floor(Math.log10(sd)));
  return `${value.toFixed(places)} ± ${sd.toFixed(places)}`;
}

// The fit comes first, because the explorer needs it.
const isFit = (script) => script.previousElementSibling.id === "fit";
const waiting = [...document.querySelectorAll(".plot + script")].sort((a, b) => isFit(b) - isFit(a));

function drawNext() {
  const script = waiting.shift();
  const { data, layout } = contentOf(script);
  return Plotly.newPlot(script.previousElementSibling, data, layout, CONFIG);
}

// Smoothing is for the eye alone. Every curve gets the same, so that they still compare.
const smoothing = document.getElementById("smoothing");
const WIDEST_SMOOTHING_POINTS = 16;
let fitCurves;

function smoothed(values, width) {
  const reach = Math.ceil(1.5 * width);
  const weights = Array.from({ length: reach + 1 }, (_, n) => (n ? 0.5 ** ((2 * n) / width) ** 2 : 1));
  return Float32Array.from(values, (_, at) => {
    let [sum, total] = [0, 0];
    for (let n = Math.max(0, at - reach); n <= Math.min(values.length - 1, at + reach); n++) {
      sum += weights[Math.abs(n - at)] * values[n];
      total += weights[Math.abs(n - at)];
    }
    return sum / total;
  });
}

function showFit(curves) {
  const plot = document.getElementById("fit");
  fitCurves = curves ?? fitCurves ?? contentOf(plot.nextElementSibling).data.map(({ y }) => floatsOf(y));
  const width = smoothing.value * WIDEST_SMOOTHING_POINTS;
  const hz = number(width * plot.data[0].dx * smoothing.dataset.mhz, 2);
  document.getElementById("smoothed").textContent = width ? `Gaussian, ${hz} Hz. No number changes.` : "";
  return Plotly.restyle(plot, { y: fitCurves.map((own) => (width ? smoothed(own, width) : own)) });
}

smoothing?.addEventListener("input", () => showFit());

// `afterFirst` runs once the first figure stands.
async function drawPage(afterFirst = async () => {}) {
  if (!window.Plotly) {
    const text = "The figures need the study's copy of plotly.js. Move this page only with its folder.";
    document.querySelector("h1").after(element("p", text, "verdict warn"));
    return;
  }
  addEventListener("beforeprint", () => {
    while (waiting.length) drawNext();
  });
  if (waiting.length) await drawNext();
  await afterFirst();
  while (waiting.length) {
    await drawNext();
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "yes";
}
