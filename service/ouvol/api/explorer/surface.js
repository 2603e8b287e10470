// The model's surface: a table of implied volatility, and each expiry's smile, local volatility and density.
import { colour, drawChart, inPoints, short } from "./charts.js";
import { listIn } from "./inputs.js";
import * as model from "./model.js";
import { byId, connect, follow, offerCsv, reveal } from "./service.js";
import { table, tenor } from "./tables.js";

const form = byId("surface-form");
const output = byId("surface-output");
const [maturities, pointsBy, points] = ["maturities", "points-by", "points"].map(byId);
// Enough deltas for smooth lines, in order of strike. The table shows the customary ones.
const WING = [0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45];
const DELTAS = [...WING.map((delta) => -delta), 0.5, ...WING.toReversed()];
const CUSTOMARY = [0.05, 0.1, 0.25, 0.5];
const EXAMPLES = { deltas: "-0.25 0.5 0.25", moneyness: "0.9 1 1.1", strikes: "90 100 110" };
let shown;

const typedIn = ({ value }) => (value.trim() ? listIn(value) : undefined);

function read() {
  const given = typedIn(points);
  return { ...model.read(), maturities: typedIn(maturities), ...(given ? { [pointsBy.value]: given } : { deltas: DELTAS }) };
}

function showTable(names, expiries, { deltas, moneyness, strikes }) {
  const headings = deltas?.map((delta) => `${short(100 * Math.abs(delta))}Δ ${delta < 0 ? "put" : "call"}`) ?? (moneyness ?? strikes).map(String);
  const isListed = (_, i) => deltas !== DELTAS || CUSTOMARY.includes(Math.abs(deltas[i]));
  const volatilities = expiries.map(({ points }) => points.filter(isListed).map((point) => inPoints(point.implied_volatility)));
  const rows = volatilities.map((row, i) => [names[i], short(expiries[i].forward, 6), ...row.map((each) => each?.toFixed(2) ?? "–")]);
  const grid = table(["expiry", "forward", ...headings.filter(isListed)], rows);
  const known = volatilities.flat().filter((each) => each != null);
  const [least, most] = [Math.min, Math.max].map((pick) => known.reduce((a, b) => pick(a, b), known[0]));
  for (const [i, row] of volatilities.entries()) {
    for (const [j, each] of row.entries()) {
      // A range of under a point stays pale, so that rounding draws no pattern.
      if (each != null) grid.rows[i + 1].cells[j + 2].style.setProperty("--heat", (each - least) / Math.max(most - least, 1));
    }
  }
  byId("volatilities").replaceChildren(grid);
}

function showCharts(names, expiries) {
  for (const [id, y, figureOf] of [
    ["smiles", "volatility, %", (point) => inPoints(point.implied_volatility)],
    ["local", "volatility, %", (point) => inPoints(point.local_volatility)],
    ["density", "density", (point) => point.density],
  ]) {
    const lines = expiries.map(({ points }, i) => ({
      label: names[i],
      stroke: colour(i),
      points: points.filter((point) => figureOf(point) != null).map((point) => [point.strike, figureOf(point)]),
      dots: { show: points.length < 8 },
    }));
    drawChart(byId(id), lines, { x: "strike", y, height: 240 });
  }
}

async function work(signal, report) {
  const asked = read();
  const request = { path: "v1/surface", body: JSON.stringify(asked) };
  const { expiries, warnings } = await follow(request.path, request.body, signal, report);
  shown = request;
  reveal(output, byId("surface-warnings"), warnings);
  const names = expiries.map(({ date, maturity }) => date ?? tenor(maturity - (asked.market.valuation_time ?? 0)));
  showTable(names, expiries, asked);
  showCharts(names, expiries);
}

function labelPoints() {
  points.dataset.showsErrorsOf = pointsBy.value;
  points.placeholder = `such as ${EXAMPLES[pointsBy.value]}`;
}

labelPoints();
pointsBy.addEventListener("change", labelPoints);
connect(form, output, { request: () => ({ path: "v1/surface", body: JSON.stringify(read()) }), work, sharedForm: model.form });
offerCsv(byId("save-surface"), "surface.csv", () => shown);
