// The choice of contract in the price form. The schema says which fields each kind has.
import { byId, element } from "./service.js";

const { elements } = byId("price-form");
const [kind, strike, lower] = ["kind", "strike", "barrier.lower"].map((name) => elements[`options[0].${name}`]);
const UNITS = {
  forward_start: "Strike, as a share of the stock at the start",
  variance_swap: "Strike, as a volatility",
  volatility_swap: "Strike, as a volatility",
};
const IN_CURRENCY = "Strike";
// What was last typed in each unit, so that 100 never turns into a volatility.
const strikes = { [UNITS.forward_start]: 1, [UNITS.variance_swap]: 0.2 };
let kinds = {};

function layOut() {
  const { description, properties } = kinds[kind.value];
  byId("payoff").textContent = description.replaceAll("`", "");
  for (const label of document.querySelectorAll("[data-field]")) {
    label.hidden = label.control.disabled = !(label.dataset.field in properties);
  }
  const type = elements["options[0].type"];
  type.parentNode.hidden = type.disabled = kind.value.endsWith("swap");
  const unit = byId("strike-unit");
  strikes[unit.textContent] = strike.value;
  unit.textContent = UNITS[kind.value] ?? IN_CURRENCY;
  strike.value = strikes[unit.textContent];
  unit.parentNode.classList.toggle("double", kind.value in UNITS);
}

export function setUpContract(schemas) {
  const { oneOf } = schemas.PriceRequest.properties.options.items;
  const listed = oneOf.map(({ $ref }) => schemas[$ref.split("/").at(-1)]);
  kinds = Object.fromEntries(listed.map((schema) => [schema.properties.kind.const, schema]));
  kind.append(...Object.keys(kinds).map((name) => element("option", {}, name)));
  kind.addEventListener("change", layOut);
  layOut();
}

// Amounts in currency follow a new spot.
export function scaleContract(spot) {
  const near = (share) => Number((share * spot).toPrecision(4));
  strikes[IN_CURRENCY] = near(1);
  if (!(kind.value in UNITS)) strike.value = near(1);
  lower.value = near(0.9);
  elements["options[0].barrier.upper"].value = "";
}
