// The price form. Each input's name is its field's path in the request.
import { byId, element } from "./service.js";

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const RESERVED = new Set(["y", "abs", "exp", "log", "sqrt", "tanh", "min", "max"]);
export const form = byId("price-form");
const kind = form.elements["model.sigma.kind"];
const variance = form.elements["model.sigma.variance"];
const steps = (name) => name.split(/[.[\]]+/);
let families = {};

function sigmaNumbers() {
  if (kind.value !== "expression") {
    return Object.keys(families[kind.value].properties).filter((name) => name !== "kind");
  }
  const names = new Set(variance.value.match(/(?<![\w.])[A-Za-z_]\w*(?!\w|\s*\()/g));
  return [...names].filter((name) => !RESERVED.has(name)).map((name) => `parameters.${name}`);
}

function layOutSigma() {
  byId("formula").textContent = families[kind.value].description;
  byId("variance").hidden = variance.disabled = kind.value !== "expression";
  const labels = sigmaNumbers().map((path) => {
    const name = `model.sigma.${path}`;
    const value = form.elements[name]?.value ?? families[kind.value].properties[path]?.default ?? 0.2;
    return element("label", {}, steps(path).at(-1), element("input", { name, value }));
  });
  byId("sigma-numbers").replaceChildren(...labels);
}

export function setUp(schemas) {
  const references = Object.entries(schemas.Model.properties.sigma.discriminator.mapping);
  families = Object.fromEntries(references.map(([name, to]) => [name, schemas[to.split("/").at(-1)]]));
  kind.append(...Object.keys(families).map((name) => element("option", {}, name)));
  kind.addEventListener("change", layOutSigma);
  variance.addEventListener("input", layOutSigma);
}

export function fill({ market, model }, maturity = 1) {
  kind.value = model.sigma.kind;
  variance.value = model.sigma.variance ?? "a*abs(y) + b";
  layOutSigma();
  const request = { market: { rate: 0, dividend_yield: 0, ...market }, model, options: [{ strike: market.spot, maturity }] };
  for (const input of form.querySelectorAll("input")) {
    input.value = steps(input.name).reduce((part, step) => part?.[step], request) ?? input.value;
  }
}

export function read() {
  const request = { market: {}, model: {}, options: [{}] };
  for (const input of form.querySelectorAll("[name]:enabled")) {
    const text = input.value.trim();
    if (text === "") continue;
    const path = steps(input.name);
    const last = path.pop();
    // Anything else goes as typed, so that the service says what is wrong with it.
    const isNumber = DECIMAL.test(text) && Number.isFinite(Number(text)) && !("text" in input.dataset);
    path.reduce((part, step) => (part[step] ??= Object.create(null)), request)[last] = isNumber ? Number(text) : text;
  }
  return request;
}
