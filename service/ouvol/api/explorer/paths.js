// A fan of the model's paths, for the stock and for its volatility.
import { colour, drawChart, inPoints } from "./charts.js";
import { readInputs } from "./inputs.js";
import * as model from "./model.js";
import { byId, connect, follow, offerCsv, reveal } from "./service.js";
import { count } from "./tables.js";

const form = byId("paths-form");
const output = byId("paths-output");
const EDGE = { stroke: "#0072b255", width: 1 };
// From the top down. uPlot counts series from 1, and each band lies between two of them.
const QUANTILES = [[0.95, EDGE], [0.75, EDGE], [0.5, { label: "median", stroke: colour(0) }], [0.25, EDGE], [0.05, EDGE]];
const BANDS = [[1, 5], [2, 4]].map((series) => ({ series, fill: "#0072b222" }));
const SAMPLES = 3;
const read = () => readInputs(form, model.read());
const request = (asked = read()) => ({ path: "v1/simulate", body: JSON.stringify(asked) });
let shown;

function quantile(sorted, share) {
  const place = share * (sorted.length - 1);
  const [below, above] = [Math.floor, Math.ceil].map((round) => sorted[round(place)]);
  return below + (place % 1) * (above - below);
}

// `paths` is [path][time], and `start` the points that all of them share before that.
function drawFan(figure, times, paths, y, start = []) {
  const sorted = times.map((_, j) => Float64Array.from(paths, (path) => path[j]).sort());
  const line = (values) => ({ points: [...start, ...times.map((time, j) => [time, values[j]])], dots: { show: times.length === 1 } });
  const quantiles = QUANTILES.map(([share, style]) => ({ label: `${100 * share}%`, ...style, ...line(sorted.map((values) => quantile(values, share))) }));
  const samples = paths.slice(0, SAMPLES).map((path, i) => ({ label: `path ${i}`, stroke: colour(i + 1), width: 1, ...line(path) }));
  drawChart(figure, [...quantiles, ...samples], { x: "years from now", y, bands: BANDS, height: 280 });
}

async function work(signal, report) {
  const asked = read();
  const { path, body } = request(asked);
  const { times, seed, stock, volatility, warnings } = await follow(path, body, signal, report);
  shown = request({ ...asked, seed });
  reveal(output, byId("paths-warnings"), warnings);
  byId("paths-details").textContent = `${count(stock.length, "path")} from seed ${seed}. The bands hold the middle 50% and 90% at each time.`;
  const lives = times.map((time) => time - (asked.market.valuation_time ?? 0));
  drawFan(byId("stock-fan"), lives, stock, "stock", [[0, asked.market.spot]]);
  drawFan(byId("volatility-fan"), lives, volatility.map((each) => each.map((signed) => inPoints(Math.abs(signed)))), "volatility, %");
}

model.onFill((_, maturity) => (form.elements.maturity.value = maturity));
connect(form, output, { request, work, sharedForm: model.form });
offerCsv(byId("save-paths"), "paths.csv", () => shown);
