import { element } from "./service.js";

// Okabe and Ito's colours, which stay distinct to the colour-blind.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999"];
const HEIGHT = 220;
const plots = new Map();
const resizer = new ResizeObserver((entries) => {
  for (const { target } of entries) plots.get(target)?.setSize({ width: target.clientWidth, height: HEIGHT });
});

export const colour = (index) => COLOURS[index % COLOURS.length];
export const short = (value, digits = 5) => (value == null ? "–" : String(Number(value.toPrecision(digits))));

export function clearChart(figure, note = "") {
  plots.get(figure)?.destroy();
  plots.delete(figure);
  figure.replaceChildren(figure.querySelector("figcaption"), element("p", { className: "hint" }, note));
}

// A line is { label, points: [[x, y], ...] } and uPlot's options for a series.
export function drawChart(figure, lines, { x, y, logX = false, bands = [] }) {
  clearChart(figure);
  const xs = [...new Set(lines.flatMap(({ points }) => points.map(([at]) => at)))].sort((a, b) => a - b);
  const columns = lines.map(({ points }) => new Map(points)).map((line) => xs.map((at) => line.get(at) ?? null));
  const value = (_, number) => short(number);
  const ticks = (_, splits) => splits.map((at) => (at == null ? "" : short(at, 6)));
  const options = {
    width: figure.clientWidth,
    height: HEIGHT,
    scales: { x: { time: false, ...(logX && { distr: 3, log: 2 }) } },
    axes: [{ label: x, labelSize: 18, size: 30, values: ticks }, { label: y, labelSize: 18, size: 62, values: ticks }],
    series: [{ label: x, value }, ...lines.map(({ points, dots, ...line }) => ({ width: 2, spanGaps: true, value, points: dots ?? { show: false }, ...line }))],
    bands,
  };
  const plot = new uPlot(options, [xs, ...columns], figure);
  plots.set(figure, plot);
  resizer.observe(figure);
  // The same figures as text, for keyboards and screen readers.
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const rows = xs.map((at, i) => row("td", [at, ...columns.map((column) => column[i])].map((number) => short(number))));
  const table = element("table", {}, row("th", [x, ...lines.map(({ label }) => label)]), ...rows);
  figure.append(element("details", {}, element("summary", {}, "As a table"), table));
}
