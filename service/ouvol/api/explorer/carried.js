// The parts of a fit that the model's form has no inputs for. Each goes with the request while it is ticked.
import { short } from "./charts.js";
import { byId, element } from "./service.js";
import { count } from "./tables.js";

function describePeriods(periods) {
  const own = ["level", "k", "correlation"].filter((name) => name in periods[0]);
  return `${count(periods.length, "period")}, each with its own ${new Intl.ListFormat("en-GB").format(own)}`;
}

// Each has its owner, which is null for a field of the request itself, its name, and its label.
const PARTS = [
  ["market", "valuation_time", (time) => `A valuation time of ${time} years`],
  ["market", "curve", (curve) => `A curve of ${count(curve.length, "point")}, whose forwards and discounts stand whatever the spot and rates below`],
  ["market", "dividends", (dividends) => count(dividends.length, "cash dividend")],
  ["market", "dividend_model", (name) => `The ${name} dividend model`],
  ["model", "periods", describePeriods],
  ["model", "jumps", (jumps) => `Jumps of ${count(jumps.length, "size")}`],
  ["model", "quoted_until", (time) => `A warning for a maturity after the last quoted expiry, ${typeof time === "number" ? `${short(time, 4)} years` : time.slice(0, 10)}`],
  [null, "alternatives", (models) => `${count(models.length, "alternative")}, for a range beside the price`],
];
let parts = [];

export function carry(source) {
  parts = PARTS.flatMap(([owner, name, describe]) => {
    const value = (owner ? source[owner] : source)[name];
    if (!value || value.length === 0) return [];
    const box = element("input", { type: "checkbox", checked: true, onchange: () => box.form.requestSubmit() });
    box.dataset.showsErrorsOf = owner ? `${owner}.${name}` : name;
    return { owner, name, value, box, label: element("label", { className: "wide tick" }, box, " ", describe(value)) };
  });
  byId("carried-parts").replaceChildren(...parts.map(({ label }) => label));
  byId("carried").hidden = parts.length === 0;
}

export function carried() {
  const request = { market: {}, model: {} };
  for (const { owner, name, value, box } of parts) if (box.checked) (owner ? request[owner] : request)[name] = value;
  const { model } = request;
  if (model.periods && !model.jumps) model.periods = model.periods.map(({ intensities, ...period }) => period);
  return request;
}
