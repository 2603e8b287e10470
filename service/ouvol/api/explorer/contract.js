// The inputs for one contract of any kind, in the price form and in the book.
import { fieldsOf, HINTS, ownerOf } from "./contract_fields.js";
import { asTyped, readInputs, setText, textOf, valueAt } from "./inputs.js";
import { withLists, withListsAsText } from "./lists.js";
import { element } from "./service.js";

const option = (value) => element("option", {}, value);
const firstChoice = (schema) => schema.enum && (schema.default ?? schema.enum[0]);
const plain = (description = "") => description.replaceAll("`", "");

function labelled({ label, control, schema, isSchedule, path }) {
  const title = plain(schema.description);
  if (control.type === "checkbox") return element("label", { title, className: "tick" }, control, " ", label);
  return element("label", { title, className: isSchedule || path === "past_fixings" ? "double" : "" }, label, control);
}

export const near = (amount) => Number(amount.toPrecision(4));

export class ContractEditor {
  #fields = [];
  #spot = 100;
  // By label, which tells the unit, so that a strike of 100 never turns into a volatility.
  #typed = new Map();
  // Labels of what is in currency, and so does not outlast a new spot.
  #inCurrency = new Set();

  // Fills the start of `place`. Each input's name is `path` and then its field's.
  constructor(place, path, kinds) {
    Object.assign(this, { path, kinds });
    this.kind = element("select", { name: `${path}.kind`, onchange: () => this.#changeKind() }, ...[...kinds.keys()].map(option));
    this.payoff = element("p", { className: "wide hint" });
    this.inputs = element("div", { className: "contents" });
    this.begun = element("details", { className: "wide" });
    this.place = place;
    place.prepend(element("label", {}, "Kind", this.kind), this.inputs);
    place.append(this.begun, this.payoff);
    this.#layOut();
  }

  #remember() {
    for (const { label, ofSpot, control } of this.#fields) {
      this.#typed.set(label, textOf(control));
      if (ofSpot !== undefined) this.#inCurrency.add(label);
    }
  }

  #changeKind() {
    this.#remember();
    this.#layOut();
  }

  #control({ path, label, usual, ofSpot, isText, empty, schema }) {
    const name = `${this.path}.${path}`;
    const input = schema.type === "boolean" ? { name, type: "checkbox" } : { name, placeholder: empty ?? asTyped(schema.default) };
    const control = schema.enum ? element("select", { name }, ...schema.enum.map(option)) : element("input", input);
    // A note's levels are shares of the very spot, where a strike may be a round number near it.
    const amount = path === "initial" ? this.#spot : ofSpot && near(ofSpot * this.#spot);
    setText(control, this.#typed.get(label) ?? firstChoice(schema) ?? asTyped(amount ?? usual));
    control.dataset.showsErrorsOf = `${this.path}.${ownerOf(path)}`;
    if (isText) control.dataset.text = "";
    return control;
  }

  #layOut() {
    const schema = this.kinds.get(this.kind.value);
    this.#fields = fieldsOf(this.kind.value, schema).map((field) => ({ ...field, control: this.#control(field) }));
    const hints = [this.#fields.some(({ isSchedule }) => isSchedule) && HINTS.schedule, ...this.#fields.map(({ path }) => HINTS[path])];
    this.payoff.textContent = [plain(schema.description), ...hints].filter(Boolean).join(" ");
    const { terms, begun = [] } = Object.groupBy(this.#fields, ({ ifBegun }) => (ifBegun ? "begun" : "terms"));
    this.inputs.replaceChildren(...terms.map(labelled));
    this.begun.replaceChildren(element("summary", {}, "If it has begun"), element("fieldset", { className: "flowing" }, ...begun.map(labelled)));
    this.begun.hidden = begun.length === 0;
    this.#openIfBegun();
  }

  // What bears on the price must not start out of sight.
  #openIfBegun() {
    this.begun.open = this.#fields.some(({ ifBegun, control }) => ifBegun && textOf(control));
  }

  // Amounts in currency follow a new spot. The rest of what was typed stays, but for the maturity.
  moveTo(spot, maturity) {
    this.#remember();
    for (const label of this.#inCurrency) this.#typed.delete(label);
    const field = this.#fields.find(({ path }) => path === "maturity");
    if (field) this.#typed.set(field.label, asTyped(maturity));
    this.#spot = spot;
    this.#layOut();
  }

  // Returns the contract's fields that have no input, which an edit must not lose.
  show(contract, market) {
    const kind = asTyped(contract.kind).trim().toLowerCase();
    this.kind.value = this.kinds.has(kind) ? kind : "european";
    this.#layOut();
    const typed = withListsAsText(contract, market);
    for (const { path, control, schema } of this.#fields) {
      const text = asTyped(valueAt(typed, path) ?? firstChoice(schema));
      // A pasted choice such as "P" stays as it is, for the service to read.
      if (control.options && ![...control.options].some(({ value }) => value === text)) control.append(option(text));
      setText(control, text);
    }
    this.#openIfBegun();
    const { properties } = this.kinds.get(this.kind.value);
    const hasNoInput = (name) => name !== "kind" && name in properties && !this.#fields.some(({ path }) => ownerOf(path) === name);
    return Object.fromEntries(Object.entries(contract).filter(([name]) => hasNoInput(name)));
  }

  read(market) {
    return withLists(valueAt(readInputs(this.place), this.path), market);
  }
}
