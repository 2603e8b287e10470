// One expiry of a fit: the model's volatilities over the quotes'.
import { clearChart, colour, drawChart, inPoints } from "./charts.js";
import { byId } from "./service.js";

// Black's d1 at a delta of 5%.
const WING = 1.645;
// So few strikes are all shown, and large.
const FEW = 12;
const EDGE = { stroke: "#7d8794", width: 1 };

// A call and a put may share a strike. The one that was used stands for it, or else the one out of the money.
function byStrike(quotes, forward) {
  const rank = ({ used, type, strike }) => 2 * used + ((type === "call") === strike >= forward);
  const best = new Map(quotes.toSorted((a, b) => rank(a) - rank(b)).map((quote) => [quote.strike, quote]));
  return [...best.values()];
}

function withoutWings(quotes, forward, life) {
  const near = quotes.filter(({ strike, model_volatility: volatility }) => {
    const deviation = volatility * Math.sqrt(life);
    return Math.abs(Math.log(forward / strike) / deviation + deviation / 2) <= WING;
  });
  return quotes.length <= FEW || near.length < 2 ? quotes : near;
}

// Each volatility is drawn less its quote's `base`.
function draw(figure, quotes, base, { scalesToAll, withMiddles, ...options }) {
  const used = quotes.filter((quote) => quote.used);
  const points = (some, key) => some.filter((q) => q[key] != null && base(q) != null).map((q) => [q.strike, inPoints(q[key] - base(q))]);
  const dots = (fill, size) => ({ stroke: fill, paths: () => null, dots: { show: true, size, width: 0, fill } });
  const band = [
    { label: "ask", ...EDGE, points: points(used, "ask_volatility") },
    { label: "bid", ...EDGE, points: points(used, "bid_volatility") },
  ];
  const model = points(scalesToAll ? quotes : used, "model_volatility");
  const lines = [
    ...band,
    { label: "quote", ...dots("#1b2430", quotes.length <= FEW ? 6 : 3), points: points(withMiddles ? used : [], "market_volatility") },
    { label: "model", stroke: colour(0), width: 1.5, points: model, dots: { show: model.length === 1, size: 10 } },
    // One wild quote must not set the scale.
    { label: "left out", ...dots(colour(1), 6), auto: scalesToAll, points: points(quotes.filter((q) => !q.used), "market_volatility") },
  ].filter((line) => line.points.length > 0);
  if (lines.length === 0) return clearChart(figure, "No quote of this expiry has a volatility.");
  const bands = band.every((edge) => lines.includes(edge)) ? [{ series: [1, 2], fill: "#7d879440" }] : [];
  drawChart(figure, lines, { x: "strike", bands, ...options });
}

export function showSmile({ market, quotes }, { maturity, forward }, withWings) {
  const all = byStrike(quotes.filter((quote) => quote.maturity === maturity), forward);
  const some = withWings ? all : withoutWings(all, forward, maturity - market.valuation_time);
  const scalesToAll = withWings || !some.some((quote) => quote.used);
  draw(byId("fit"), some, () => 0, { y: "volatility, %", height: 260, scalesToAll, withMiddles: true });
  draw(byId("misses"), some, (quote) => quote.market_volatility, { y: "points", height: 160, scalesToAll });
}
