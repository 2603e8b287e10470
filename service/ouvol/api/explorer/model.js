// The market and the model, which the views for a price, a surface, paths and a book share.
import { carried, carry } from "./carried.js";
import { readInputs, valueAt } from "./inputs.js";
import { byId, element } from "./service.js";
import * as views from "./views.js";

const RESERVED = new Set(["y", "abs", "exp", "log", "sqrt", "tanh", "min", "max"]);
export const form = byId("model-form");
const kind = form.elements["model.sigma.kind"];
const gives = byId("gives").querySelector("select");
const FORMULAS = { variance: "a*abs(y) + b", volatility: "a + b*y" };
const COEFFICIENTS = [0.2, 0.1];
const formula = (name) => byId(name).querySelector("input");
const listeners = [];
// For each view's form, the market and model that it last sent.
const answered = new Map();
let families = {};
// The model as it was before any edit.
let filled;

// Each is { path, label, usual }, with its path from `model.sigma`.
function sigmaNumbers() {
  const { kind: _, ...fields } = families[kind.value].properties;
  if (kind.value === "polynomial") {
    const coefficient = (_, power) => ({ path: `coefficients[${power}]`, label: `c${power}`, usual: COEFFICIENTS[power] ?? "" });
    return Array.from({ length: fields.coefficients.maxItems }, coefficient);
  }
  if (kind.value === "expression") {
    const names = new Set(formula(gives.value).value.match(/(?<![\w.])[A-Za-z_]\w*(?!\w|\s*\()/g));
    return [...names].filter((name) => !RESERVED.has(name)).map((name) => ({ path: `parameters.${name}`, label: name }));
  }
  return Object.entries(fields).map(([name, field]) => ({ path: name, label: name, usual: field.default }));
}

function layOutSigma() {
  byId("formula").textContent = families[kind.value].description;
  byId("gives").hidden = kind.value !== "expression";
  for (const name in FORMULAS) byId(name).hidden = formula(name).disabled = byId("gives").hidden || gives.value !== name;
  const typed = new Map([...byId("sigma-numbers").querySelectorAll("input")].map(({ name, value }) => [name, value]));
  const labels = sigmaNumbers().map(({ path, label, usual = 0.2 }) => {
    const name = `model.sigma.${path}`;
    return element("label", {}, label, element("input", { name, value: typed.get(name) ?? usual }));
  });
  byId("sigma-numbers").replaceChildren(...labels);
}

export function setUp(schemas) {
  const references = Object.entries(schemas.Model.properties.sigma.discriminator.mapping);
  families = Object.fromEntries(references.map(([name, to]) => [name, schemas[to.split("/").at(-1)]]));
  kind.append(...Object.keys(families).map((name) => element("option", {}, name)));
  for (const select of [kind, gives]) select.addEventListener("change", layOutSigma);
  for (const name in FORMULAS) formula(name).addEventListener("input", layOutSigma);
}

export function fill({ market, model, alternatives }, maturity = 1) {
  const written = model.sigma.kind === "expression" ? model.sigma : {};
  kind.value = model.sigma.kind;
  gives.value = written.volatility == null ? "variance" : "volatility";
  for (const [name, usual] of Object.entries(FORMULAS)) formula(name).value = written[name] ?? usual;
  layOutSigma();
  for (const input of form.querySelectorAll("input[name]:enabled")) input.value = valueAt({ market, model }, input.name) ?? "";
  carry({ market, model, alternatives });
  filled = pricedModel();
  answered.clear();
  for (const listener of listeners) listener(market.spot, maturity);
}

// The listener gets the new spot, and a maturity that suits the model.
export const onFill = (listener) => listeners.push(listener);
export const knows = (sigma) => Object.hasOwn(families, sigma);
const readAll = () => readInputs(form, carried());
// `quoted_until` changes no price.
const pricedModel = () => JSON.stringify({ ...readAll().model, quoted_until: undefined });

export function read() {
  const { market, model } = readAll();
  return { market, model };
}

// The fit's alternatives, if they are ticked. They are no alternatives to an edited model.
export const readAlternatives = () => (pricedModel() === filled ? carried().alternatives : undefined);
export const hasAlternatives = () => "alternatives" in carried();

const currentForm = () => ("usesModel" in views.current().dataset ? views.current().querySelector("form") : null);

form.addEventListener("submit", (event) => {
  event.preventDefault();
  currentForm()?.requestSubmit();
});
// A view is worked out when it is shown, unless it has been for this market and model.
document.addEventListener("submit", ({ target }) => answered.set(target, JSON.stringify(readAll())));
views.onShow(() => {
  const shown = currentForm();
  if (shown && kind.value && answered.get(shown) !== JSON.stringify(readAll())) shown.requestSubmit();
});
// On a phone it would push the job itself off the screen.
byId("model-panel").open = matchMedia("(min-width: 50rem)").matches;
