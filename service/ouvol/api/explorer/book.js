// The book: its positions, the dialogs that add, edit and paste them, and the request for its risk.
import { ContractEditor, near } from "./contract.js";
import { fieldsOf, kindsIn, ownerOf } from "./contract_fields.js";
import { asTyped, parsed } from "./inputs.js";
import { withListsAsText } from "./lists.js";
import * as model from "./model.js";
import { pastedPositions } from "./pasting.js";
import { amount, showRisk } from "./risk.js";
import { byId, connect, element, follow, offerCsv } from "./service.js";
import { count, table } from "./tables.js";

const form = byId("book-form");
const output = byId("book-output");
const [editing, pasting] = ["position", "paste"].map((name) => byId(`${name}-dialog`));
// Scenarios on each side of no change.
const STEPS = { spot: 10, volatility: 2 };
// Of a list, in a position's description.
const MOST_ITEMS = 4;
let positions = [];
// Until it is changed, the sample follows the market.
let isSample = true;
let editor;
// The place of the position in the editor, and those of its fields that have no input.
let edited;
let shown;

const sample = (spot, maturity) => [
  { id: "hedge", kind: "european", type: "put", strike: near(0.95 * spot), maturity, quantity: 10, multiplier: 100 },
  { id: "overwrite", kind: "european", type: "call", strike: near(1.1 * spot), maturity, quantity: -5, multiplier: 100 },
  { id: "shares", kind: "stock", quantity: 500 },
];

function abridged(text) {
  const items = text.split(" ");
  return items.length > MOST_ITEMS ? `${items[0]} … ${items.at(-1)} (${items.length})` : text;
}

function describe({ id, kind = "european", quantity, multiplier, type, strike, maturity, ...others }) {
  const terms = Object.entries(others).flatMap(([name, value]) => (value && typeof value === "object" && !Array.isArray(value) ? Object.entries(value) : [[name, value]]));
  const main = [asTyped(kind).replaceAll("_", " "), asTyped(type), asTyped(strike)].filter(Boolean).join(" ");
  return [main, ...terms.map(([name, value]) => `${name.replaceAll("_", " ")}${value === true ? "" : ` ${abridged(asTyped(value))}`}`), ...(maturity == null ? [] : [`maturity ${asTyped(maturity)}`])].join(", ");
}

// `results` are the answer's, if there is one for these positions.
function list(results = []) {
  const { market } = model.read();
  const rows = positions.map((position, i) => {
    const edit = element("button", { type: "button", className: "link", title: "Edit", onclick: () => open(i) }, describe(withListsAsText(position, market)));
    edit.dataset.showsErrorsOf = `positions[${i}]`;
    const remove = element("button", { type: "button", className: "link", ariaLabel: `Remove position ${i + 1}`, onclick: () => change(positions.toSpliced(i, 1)) }, "✕");
    const held = [position.quantity, position.multiplier].filter((each) => each != null).map(asTyped).join(" × ");
    const { value, greeks: { delta, implied_vega: vega } = {} } = results[i] ?? {};
    return [asTyped(position.id), edit, held, amount(value), amount(delta), amount(vega, 100), remove];
  });
  byId("positions").replaceChildren(table(["id", "contract", "held", "value", "delta", "vega", ""], rows));
  byId("positions").hidden = positions.length === 0;
  byId("book-count").textContent = isSample ? "A sample. Click a contract to edit it." : count(positions.length, "position");
}

function change(changed) {
  [positions, isSample] = [changed, false];
  list();
  form.requestSubmit();
}

function open(place) {
  edited = { place, rest: place < positions.length ? editor.show(positions[place], model.read().market) : {} };
  editing.showModal();
}

function scenarios() {
  // What is no number goes as typed, so that the service says what is wrong with it.
  const typed = (name) => parsed(byId(`move-${name}`).value.trim() || "0");
  const moves = (name) => {
    const [most, steps] = [typed(name), STEPS[name]];
    if (typeof most !== "number" || most === 0) return [most];
    return Array.from({ length: 2 * steps + 1 }, (_, i) => (Math.abs(most) * (i - steps)) / (100 * steps));
  };
  return { spot: moves("spot"), volatility: moves("volatility"), days: [typed("days")] };
}

const request = () => ({ path: "v1/risk", body: JSON.stringify({ ...model.read(), positions, scenarios: scenarios() }) });

async function work(signal, report) {
  list();
  if (positions.length === 0) return void (output.hidden = true);
  const [{ path, body }, book] = [request(), { ...model.read(), positions }];
  const risk = await follow(path, body, signal, report).catch((problem) => {
    // In a long book, the position that is refused may be out of sight.
    const place = problem.errors?.[0]?.field.match(/^positions\[(\d+)/)?.[1];
    byId("positions").querySelectorAll("tbody tr")[place]?.scrollIntoView({ block: "center" });
    throw problem;
  });
  // The table is of positions, so it needs no scenarios.
  shown = { path, body: JSON.stringify(book) };
  list(risk.positions);
  showRisk(risk, book.market);
}

export function setUpBook(schemas) {
  const kinds = kindsIn(schemas, "RiskRequest", "positions");
  editor = new ContractEditor(byId("position"), "position", kinds);
  const inputs = [...kinds].flatMap(([kind, schema]) => fieldsOf(kind, schema).map(({ path }) => path));
  const others = [...kinds.values()].flatMap(({ properties }) => Object.keys(properties)).filter((name) => !inputs.some((path) => ownerOf(path) === name));
  const paths = [...new Set([...inputs, ...others])];

  model.onFill((spot, maturity) => {
    editor.moveTo(spot, maturity);
    if (isSample) positions = sample(spot, maturity);
    list();
  });
  byId("add-position").addEventListener("click", () => open(positions.length));
  byId("clear-book").addEventListener("click", () => change([]));
  editing.addEventListener("submit", () => change(positions.toSpliced(edited.place, 1, { ...edited.rest, ...editor.read(model.read().market) })));
  byId("paste-positions").addEventListener("click", () => {
    byId("paste-error").textContent = "";
    pasting.showModal();
  });
  pasting.addEventListener("submit", (event) => {
    try {
      change([...(isSample ? [] : positions), ...pastedPositions(byId("pasted").value, paths, model.read().market)]);
      byId("pasted").value = "";
    } catch ({ message }) {
      event.preventDefault();
      byId("paste-error").textContent = message;
    }
  });
  for (const dialog of [editing, pasting]) dialog.querySelector(".cancel").addEventListener("click", () => dialog.close());
  connect(form, output, { request, work, sharedForm: model.form });
  offerCsv(byId("save-book"), "positions.csv", () => shown);
}
