// Colours and splits a cohort's plots by a column of participants.tsv.

const GROUP_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8a8a8a"];
const MOST_POINTS = 150;

function medianOf(values) {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

function splitFigure(plain, values, labels, grouping) {
  const data = grouping.labels.map((name, group) => {
    const own = labels.map((_, n) => n).filter((n) => grouping.of[n] === group && !isNaN(values[n]));
    return {
      type: "box",
      name,
      x0: group,
      y: own.map((n) => values[n]),
      text: own.map((n) => labels[n]),
      boxpoints: own.length > MOST_POINTS ? "outliers" : "all",
      pointpos: 0,
      jitter: 0.6,
      marker: { color: GROUP_COLOURS[group], size: 4 },
      line: { width: 1 },
      hoveron: "points",
      hovertemplate: "%{text}: %{y:.4g}",
    };
  });
  return { data, layout: { ...plain.layout, xaxis: { ...plain.layout.xaxis, range: [-0.6, data.length - 0.4] } } };
}

function groupChooser(controls) {
  const section = controls.closest("section");
  const scans = contentOf(section.querySelector(".scans script"));
  const groupings = contentOf(controls.querySelector("script"));
  const [select, legend] = ["select", "span"].map((tag) => controls.querySelector(tag));
  select.append(...groupings.map(({ title }) => element("option", title)));
  const panels = [...section.querySelectorAll(".panels figure")].map((figure) => ({
    plot: figure.querySelector(".plot"),
    script: figure.querySelector("script"),
    caption: figure.querySelector("figcaption"),
    text: figure.querySelector("figcaption").textContent,
    values: floatsOf(scans.columns.find(({ title }) => title === figure.querySelector("h4").textContent).values),
  }));

  select.addEventListener("change", () => {
    const grouping = groupings[select.selectedIndex - 1];
    legend.replaceChildren(
      ...(grouping?.names ?? []).map((name, group) => {
        const entry = element("b", `■ ${name} (${grouping.of.filter((own) => own === group).length}) \u2003`);
        entry.style.color = GROUP_COLOURS[group];
        return entry;
      }),
    );
    for (const { plot, script, caption, text, values } of panels) {
      if (waiting.includes(script)) waiting.splice(waiting.indexOf(script), 1);
      const plain = contentOf(script);
      const { data, layout } = grouping ? splitFigure(plain, values, scans.labels, grouping) : plain;
      caption.textContent = grouping ? `medians ${data.map(({ y }) => number(medianOf(y))).join(" | ")}` : text;
      Plotly.newPlot(plot, data, layout, CONFIG);
    }
  });
}

document.querySelectorAll(".groups").forEach(groupChooser);
