import { clearChart, colour, drawBars, drawChart, percent, short } from "./charts.js";
import { ContractEditor } from "./contract.js";
import { kindsIn } from "./contract_fields.js";
import { readInputs } from "./inputs.js";
import * as model from "./model.js";
import { byId, connect, priceAll, reveal } from "./service.js";
import { tenor } from "./tables.js";

const range = (count, value) => Array.from({ length: count }, (_, i) => value(i));
const form = byId("price-form");
const output = byId("price-output");
// A result's maturity is in years, even if the request's was a date.
const now = (market) => market.valuation_time ?? 0;
const WITH_IMPLIED_VOLATILITY = ["european", "american", "forward_start"];
let editor;
let convergence;

function read() {
  const request = readInputs(form, { ...model.read(), alternatives: model.readAlternatives() });
  return { ...request, options: [editor.read(request.market)] };
}

function showRange(ends, decimals) {
  byId("price-range").hidden = !ends && !model.hasAlternatives();
  byId("price-range").textContent = ends
    ? `${ends.low.toFixed(decimals)} to ${ends.high.toFixed(decimals)} over models that fit the quotes nearly as well`
    : "No range over models: this one has been changed since the fit.";
}

function showPrice({ results: [result], warnings }) {
  const error = result.error_estimate ?? result.std_error;
  // No more digits than the error leaves standing.
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(error || 1e-9)), 0), 12);
  byId("price").textContent = result.price.toFixed(decimals);
  byId("price-error").textContent = `± ${short(error, 2)} (${result.error_estimate == null ? "standard error" : "error bound"})`;
  showRange(result.model_range, decimals);
  const volatility = (value) => (value == null ? "undetermined" : percent(value, 5));
  byId("price-details").textContent = [
    ...(result.id == null ? [] : [result.id]),
    ...(WITH_IMPLIED_VOLATILITY.includes(result.kind) ? [`implied volatility ${volatility(result.implied_volatility)}`] : []),
    ...(result.fair_strike == null ? [] : [`fair strike ${volatility(result.fair_strike)}`]),
    ...(result.expected_life == null ? [] : [`expected life ${short(result.expected_life, 3)} years`]),
    ...(result.std_error && result.error_estimate != null ? [`standard error ${short(result.std_error, 2)}`] : []),
    `average volatility ${volatility(result.average_volatility)}`,
    `method ${result.method}`,
  ].join(" · ");
  reveal(output, byId("price-warnings"), warnings);
}

function showCalls({ market, options: [{ observations }] }, { call_probabilities: calls }) {
  byId("calls").hidden = !calls;
  if (!calls) return;
  const name = ({ time }) => (typeof time === "number" ? tenor(time - now(market)) : time.slice(0, 10));
  const never = Math.max(calls.reduce((left, each) => left - each, 1), 0);
  const bars = [...calls.map((each, i) => [name(observations[i]), 100 * each]), ["never", 100 * never]];
  drawBars(byId("calls"), bars, { x: "observation", y: "probability, %" });
}

function smileRequest({ market, model }, { maturity, average_volatility: volatility }) {
  const options = [0.25, 0.5, 1, 2].flatMap((share) => {
    const life = share * (maturity - now(market));
    const width = Math.min(Math.max(2.5 * volatility * Math.sqrt(life), 0.01), 1);
    return range(25, (i) => ({ strike: market.spot * Math.exp(width * (i / 12 - 1)), maturity: now(market) + life }));
  });
  return { market, model, options };
}

function convergenceRequest({ market, model, options }, { maturity }) {
  const life = maturity - now(market);
  const fewest = 2 ** Math.max(2, Math.ceil(Math.log2(model.alpha * life)));
  const dt = range(7, (i) => life / (fewest * 2 ** i));
  const method = { kind: "euler", paths: 16384, dt: dt[4], seed: 1 };
  return { market, model, options, method, convergence: { dt, paths: range(8, (i) => 128 * 2 ** i) } };
}

function showSmile({ result, error }) {
  if (error) return clearChart(byId("smile"), error.detail);
  const lines = [...new Set(result.results.map(({ maturity }) => maturity))].map((maturity, i) => ({
    label: `${short(maturity, 3)} y`,
    stroke: colour(i),
    points: result.results
      .filter((row) => row.maturity === maturity && row.implied_volatility != null)
      .map((row) => [row.strike, 100 * row.implied_volatility]),
  }));
  drawChart(byId("smile"), lines, { x: "strike", y: "volatility, %" });
}

function showConvergence() {
  const { result, error, exact } = convergence;
  if (error) return clearChart(byId("convergence"), error.detail);
  const by = byId("series").value;
  const series = result.results[0].convergence[by === "steps" ? "by_dt" : "by_paths"];
  const shifted = (errors) => series.map((point) => [point[by], point.price + errors * point.std_error]);
  const lines = [
    { label: "euler", stroke: colour(0), points: shifted(0), dots: { show: true, fill: colour(0) } },
    { label: "upper", stroke: "#0072b255", width: 1, class: "unlisted", points: shifted(2) },
    { label: "lower", stroke: "#0072b255", width: 1, class: "unlisted", points: shifted(-2) },
    { label: "the price shown above", stroke: colour(1), dash: [6, 4], points: series.map((point) => [point[by], exact]) },
  ];
  drawChart(byId("convergence"), lines, { x: by, y: "price", logBase: 2, bands: [{ series: [2, 3], fill: "#0072b222" }] });
}

async function work(signal) {
  const request = read();
  const [{ result, error }] = await priceAll([request], signal);
  if (error) throw error;
  showPrice(result);
  for (const chart of ["smile", "convergence"]) clearChart(byId(chart));
  const [first] = result.results;
  showCalls(request, first);
  // The Euler scheme prices European options only.
  const hasSeries = first.kind === "european";
  byId("convergence").hidden = !hasSeries;
  if (first.maturity <= now(request.market)) return;
  const charted = [smileRequest(request, first), ...(hasSeries ? [convergenceRequest(request, first)] : [])];
  const [smile, series] = await priceAll(charted, signal);
  showSmile(smile);
  if (!hasSeries) return;
  convergence = { ...series, exact: first.price };
  showConvergence();
}

export function setUpPrice(schemas) {
  editor = new ContractEditor(byId("contract"), "options[0]", kindsIn(schemas, "PriceRequest", "options"));
  model.onFill((spot, maturity) => editor.moveTo(spot, maturity));
  connect(form, output, { request: () => ({ path: "v1/price", body: JSON.stringify(read()) }), work, sharedForm: model.form });
  byId("series").addEventListener("change", () => convergence && showConvergence());
}
