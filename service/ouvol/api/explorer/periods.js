// A fitted model's term structure.
import { clearChart, colour, drawChart } from "./charts.js";
import { byId } from "./service.js";

const YEAR = 365 * 24 * 3600 * 1000;
// Expiries that span more than this ratio crowd together on a linear axis.
const CROWDED = 50;

// On the clock of `expiries[].maturity`. A date that is no expiry's needs only to be right to the day.
function inYears(moment, { market, expiries }) {
  if (typeof moment === "number") return moment;
  const day = (date) => Date.parse(date.slice(0, 10));
  return expiries.find(({ date }) => date === moment)?.maturity ?? market.valuation_time + (day(moment) - day(market.valuation_date)) / YEAR;
}

export function levelAt(fit, maturity) {
  const { periods = [] } = fit.model;
  return (periods.find(({ until }) => inYears(until, fit) >= maturity) ?? periods.at(-1))?.level ?? 1;
}

export function showPeriods(fit) {
  const { periods = [] } = fit.model;
  const varying = ["k", "correlation"].filter((name) => periods.some((period) => name in period));
  byId("shape").hidden = varying.length === 0;
  byId("intensities").hidden = !periods.some((period) => "intensities" in period);
  if (periods.length === 0) return clearChart(byId("level"), "With no term structure, it is 1 at all times.");
  const ends = periods.map(({ until }) => inYears(until, fit) - fit.market.valuation_time);
  const logBase = ends.at(-1) > CROWDED * ends[0] ? 10 : undefined;
  const starts = logBase ? ends[0] / 2 : 0;
  const line = (name, i, valueIn = (period) => period[name] ?? fit.model[name]) => {
    const values = periods.map(valueIn);
    const points = [[starts, values[0]], ...ends.map((end, j) => [end, values[j]])];
    // A value holds up to its point.
    return { label: name, stroke: colour(i), paths: uPlot.paths.stepped({ align: -1 }), points };
  };
  const axes = { x: "years from now", logBase, height: 180 };
  drawChart(byId("level"), [line("level", 0)], { ...axes, y: "level" });
  if (varying.length) drawChart(byId("shape"), varying.map((name, i) => line(name, i + 1)), { ...axes, y: varying.join(", ") });
  if (byId("intensities").hidden) return;
  const jumps = fit.model.jumps.map(({ intensity }, i) => line(`jump ${i + 1}`, i, (period) => period.intensities?.[i] ?? intensity));
  drawChart(byId("intensities"), jumps, { ...axes, y: "jumps a year" });
}
