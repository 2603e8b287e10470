// The quotes that a fit left out, by reason. Rows are made only when they are asked for.
import { percent } from "./charts.js";
import { byId, element } from "./service.js";
import { count, row, scroller, table } from "./tables.js";

const PAGE = 100;
const NUMBER = /-?\d+(\.\d+)?(e[+-]?\d+)?/g;

function columnsFor(reason, quotes) {
  const columns = {
    id: ({ id }) => id,
    expiry: ({ given }) => String(given.maturity).replace(/T(\d\d:\d\d).*/, " $1"),
    type: ({ type }) => type,
    strike: ({ strike }) => strike,
    bid: ({ given }) => given.bid,
    ask: ({ given }) => given.ask,
    price: ({ given }) => given.price,
    volatility: ({ market_volatility: volatility }) => volatility && percent(volatility, 4),
    model: ({ model_volatility: volatility }) => volatility && percent(volatility, 4),
    reason: (quote) => (quote.reason === reason ? null : quote.reason),
  };
  return Object.entries(columns).filter(([, cell]) => quotes.some((quote) => cell(quote) != null));
}

function group([reason, quotes]) {
  const columns = columnsFor(reason, quotes);
  const list = table(columns.map(([heading]) => heading));
  const [body] = list.tBodies;
  const box = scroller(list);
  const more = element("button", { type: "button", onclick: showMore });
  function showMore() {
    const next = quotes.slice(body.rows.length, body.rows.length + PAGE);
    const rows = next.map((quote) => row(columns.map(([, cell]) => cell(quote) ?? "–")));
    body.append(...rows);
    box.scrollTop = rows[0].offsetTop - body.offsetTop;
    const rest = quotes.length - body.rows.length;
    if (rest === 0 && document.activeElement === more) box.focus();
    Object.assign(more, { hidden: rest === 0, textContent: `Show ${Math.min(rest, PAGE)} more` });
  }
  const summary = element("summary", {}, `${count(quotes.length, "quote")}: ${reason}`);
  return element("details", { ontoggle: () => body.rows.length || showMore() }, summary, box, more);
}

// `given` are the request's quotes, in the same order.
export function showLeftOut(quotes, given) {
  const unused = quotes.flatMap((quote, i) => (quote.used ? [] : { ...quote, given: given[i] }));
  // Reasons that differ only in their numbers are one.
  const groups = [...Map.groupBy(unused, ({ reason }) => reason.replace(NUMBER, "…"))].sort(([, a], [, b]) => b.length - a.length);
  byId("left-out").replaceChildren(...(groups.length ? groups.map(group) : [element("p", { className: "hint" }, "None.")]));
}
