// The price form. Each input's name is its field's path in the request.
import { carried, carry } from "./carried.js";
import { scaleContract, setUpContract } from "./contract.js";
import { byId, element } from "./service.js";

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const RESERVED = new Set(["y", "abs", "exp", "log", "sqrt", "tanh", "min", "max"]);
export const form = byId("price-form");
const kind = form.elements["model.sigma.kind"];
const gives = byId("gives").querySelector("select");
const FORMULAS = { variance: "a*abs(y) + b", volatility: "a + b*y" };
const COEFFICIENTS = [0.2, 0.1];
const formula = (name) => byId(name).querySelector("input");
const steps = (name) => name.match(/[^.[\]]+/g);
let families = {};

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
  setUpContract(schemas);
  const references = Object.entries(schemas.Model.properties.sigma.discriminator.mapping);
  families = Object.fromEntries(references.map(([name, to]) => [name, schemas[to.split("/").at(-1)]]));
  kind.append(...Object.keys(families).map((name) => element("option", {}, name)));
  for (const select of [kind, gives]) select.addEventListener("change", layOutSigma);
  for (const name in FORMULAS) formula(name).addEventListener("input", layOutSigma);
}

export function fill({ market, model }, maturity = 1) {
  const written = model.sigma.kind === "expression" ? model.sigma : {};
  kind.value = model.sigma.kind;
  gives.value = written.volatility == null ? "variance" : "volatility";
  for (const [name, usual] of Object.entries(FORMULAS)) formula(name).value = written[name] ?? usual;
  layOutSigma();
  const request = { market, model, options: [{ maturity }] };
  for (const input of form.querySelectorAll("input[name]:enabled")) {
    // The option keeps the rest of what was typed; nothing stays of an earlier market or model.
    const otherwise = input.name.startsWith("options") ? input.value : "";
    input.value = steps(input.name).reduce((part, step) => part?.[step], request) ?? otherwise;
  }
  scaleContract(market.spot);
  carry(request);
}

export function read() {
  const request = { ...carried(), options: [{}] };
  for (const input of form.querySelectorAll("[name]:enabled")) {
    const text = input.value.trim();
    if (text === "") continue;
    const path = steps(input.name);
    const last = path.pop();
    // Anything else goes as typed, so that the service says what is wrong with it.
    const isNumber = DECIMAL.test(text) && Number.isFinite(Number(text)) && !("text" in input.dataset);
    const enter = (part, step, i) => (part[step] ??= /^\d/.test(path[i + 1] ?? last) ? [] : Object.create(null));
    path.reduce(enter, request)[last] = isNumber ? Number(text) : text;
  }
  return request;
}
