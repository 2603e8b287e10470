import { element } from "./service.js";
import { scroller, table } from "./tables.js";

// Okabe and Ito's colours, which stay distinct to the colour-blind.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999"];
const plots = new Map();
const resizer = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    const plot = plots.get(target);
    if (target.clientWidth) plot?.setSize({ width: target.clientWidth, height: plot.height });
  }
});

export const colour = (index) => COLOURS[index % COLOURS.length];
export const short = (value, digits = 5) => (value == null ? "–" : String(Number(value.toPrecision(digits))));

export const percent = (share, digits = 3) => (share == null ? "–" : `${short(100 * share, digits)}%`);
export const inPoints = (volatility) => (volatility == null ? null : 100 * volatility);

export function clearChart(figure, note = "") {
  plots.get(figure)?.destroy();
  plots.delete(figure);
  figure.replaceChildren(figure.querySelector("figcaption"), element("p", { className: "hint" }, note));
}

// Ticks for a logarithmic axis.
function powersOf(base) {
  const splits = (_, __, least, most) => {
    const found = [];
    for (let at = base ** Math.floor(Math.log(least) / Math.log(base)); at <= most; at *= base) if (at >= least) found.push(at);
    return found;
  };
  return { splits, filter: (_, all) => all };
}

const value = (_, number) => short(number);
const ticks = (_, splits) => splits.map((at) => (at == null ? "" : short(at, 6)));
// As wide as its longest number.
const valueAxis = (label) => ({ label, labelSize: 18, size: (_, shown) => 22 + 8 * Math.max(4, ...(shown ?? []).map(({ length }) => length)), space: 20, values: ticks });

// `asText` has the same figures, for keyboards and screen readers.
function mount(figure, options, columns, asText) {
  plots.set(figure, new uPlot(options, columns, figure));
  resizer.observe(figure);
  figure.append(element("details", {}, element("summary", {}, "As a table"), scroller(asText)));
}

// A line is { label, points: [[x, y], ...] } and uPlot's options for a series.
export function drawChart(figure, lines, { x, y, logBase, bands = [], height = 220 }) {
  clearChart(figure);
  const xs = [...new Set(lines.flatMap(({ points }) => points.map(([at]) => at)))].sort((a, b) => a - b);
  const columns = lines.map(({ points }) => new Map(points)).map((line) => xs.map((at) => line.get(at) ?? null));
  const options = {
    width: figure.clientWidth,
    height,
    scales: { x: { time: false, ...(logBase && { distr: 3, log: logBase, range: (_, least, most) => [least, most] }) } },
    axes: [{ label: x, labelSize: 18, size: 30, space: 60, values: ticks, ...(logBase && powersOf(logBase)) }, valueAxis(y)],
    series: [{ label: x, value }, ...lines.map(({ points, dots, ...line }) => ({ width: 2, spanGaps: true, value, points: dots ?? { show: false }, ...line }))],
    bands,
  };
  const rows = xs.map((at, i) => [at, ...columns.map((column) => column[i])].map((number) => short(number, 6)));
  mount(figure, options, [xs, ...columns], table([x, ...lines.map(({ label }) => label)], rows));
}

// A bar is [name, value].
export function drawBars(figure, bars, { x, y, height = 200 }) {
  clearChart(figure);
  const places = bars.map((_, i) => i);
  // As many labels as fit, counted from the last.
  const longest = bars.reduce((most, [label]) => Math.max(most, label.length), 0);
  const labelled = ({ width }) => places.filter((i) => (bars.length - 1 - i) % Math.ceil((bars.length * 7 * (longest + 1)) / Math.max(width - 80, 1)) === 0);
  const name = (_, at) => bars[at]?.[0] ?? "–";
  const options = {
    width: figure.clientWidth,
    height,
    scales: { x: { time: false, range: [-0.5, bars.length - 0.5] }, y: { range: (_, least, most) => uPlot.rangeNum(Math.min(least, 0), Math.max(most, 0), 0.1, true) } },
    axes: [{ label: x, labelSize: 18, size: 30, grid: { show: false }, splits: labelled, values: (_, shown) => shown.map((at) => bars[at][0]) }, valueAxis(y)],
    series: [{ label: x, value: name }, { label: y, value, stroke: colour(0), fill: colour(0), paths: uPlot.paths.bars({ size: [0.6, 60] }), points: { show: false } }],
  };
  mount(figure, options, [places, bars.map(([, size]) => size)], table([x, y], bars.map(([label, size]) => [label, short(size, 6)])));
}
