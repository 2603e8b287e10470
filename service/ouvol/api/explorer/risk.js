// A book's figures, its profit against spot and volatility, and its vega by expiry.
import { clearChart, colour, drawBars, drawChart, short } from "./charts.js";
import { byId, reveal } from "./service.js";
import { tenor } from "./tables.js";

// For the moves of volatility, from the largest fall to the largest rise.
const LINES = [{ stroke: colour(0) }, { stroke: colour(5) }, { stroke: "#1b2430", width: 3 }, { stroke: colour(4) }, { stroke: colour(1) }];
const signed = (value) => `${value > 0 ? "+" : ""}${short(value, 4)}`;

// Four digits, or all those before the point.
export function amount(value, divisor = 1) {
  if (value == null) return "–";
  const shown = value / divisor || 0;
  return shown.toLocaleString("en", Math.abs(shown) < 1000 ? { maximumSignificantDigits: 4, maximumFractionDigits: 6, roundingPriority: "lessPrecision" } : { maximumFractionDigits: 0 });
}

function showProfit(scenarios) {
  const moves = [...new Set(scenarios.map(({ volatility }) => volatility))];
  const lines = moves.map((move, i) => ({
    label: move ? `volatility ${signed(100 * move)}` : "unchanged",
    ...LINES[i + (LINES.length - moves.length) / 2],
    points: scenarios.filter(({ volatility }) => volatility === move).map(({ spot, profit }) => [100 * spot, profit]),
    dots: { show: scenarios.length === moves.length },
  }));
  drawChart(byId("profit"), lines, { x: "move of the spot, %", y: "profit", height: 280 });
}

function showVega(pillars, now) {
  if (pillars.length === 0) return clearChart(byId("vega"), "Nothing in the book depends on volatility.");
  const bars = pillars.map(({ maturity, vega }) => [tenor(maturity - now), vega == null ? null : vega / 100]);
  drawBars(byId("vega"), bars, { x: "expiry", y: "vega" });
}

export function showRisk({ value, error_estimate: error, greeks, scenarios, vega_by_expiry: pillars, warnings }, market) {
  reveal(byId("book-output"), byId("book-warnings"), warnings);
  byId("book-value").textContent = amount(value);
  byId("book-error").textContent = `value ±\u00a0${short(error, 2)}`;
  for (const figure of document.querySelectorAll("[data-greek]")) figure.textContent = amount(greeks[figure.dataset.greek], Number(figure.dataset.per ?? 1));
  showProfit(scenarios);
  showVega(pillars, market.valuation_time ?? 0);
}
