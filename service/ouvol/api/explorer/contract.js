// The inputs for one contract of any kind, in the price form and in the book.
import { fieldsOf, ownerOf } from "./contract_fields.js";
import { asTyped, readInputs, valueAt } from "./inputs.js";
import { element } from "./service.js";

const option = (value) => element("option", {}, value);
const firstChoice = (schema) => schema.enum && (schema.default ?? schema.enum[0]);
const plain = (description = "") => description.replaceAll("`", "");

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
    this.whole = element("div", { className: "contents" }, element("label", {}, "Kind", this.kind), this.inputs);
    place.prepend(this.whole);
    place.append(this.payoff);
    this.#layOut();
  }

  #remember() {
    for (const { label, ofSpot, control } of this.#fields) {
      this.#typed.set(label, control.value);
      if (ofSpot !== undefined) this.#inCurrency.add(label);
    }
  }

  #changeKind() {
    this.#remember();
    this.#layOut();
  }

  #control({ path, label, usual, ofSpot, isText, schema }) {
    const name = `${this.path}.${path}`;
    const control = schema.enum ? element("select", { name }, ...schema.enum.map(option)) : element("input", { name, placeholder: asTyped(schema.default) });
    control.value = this.#typed.get(label) ?? firstChoice(schema) ?? asTyped(ofSpot ? near(ofSpot * this.#spot) : usual);
    control.dataset.showsErrorsOf = `${this.path}.${ownerOf(path)}`;
    if (isText) control.dataset.text = "";
    return control;
  }

  #layOut() {
    const schema = this.kinds.get(this.kind.value);
    this.payoff.textContent = plain(schema.description);
    this.#fields = fieldsOf(this.kind.value, schema).map((field) => ({ ...field, control: this.#control(field) }));
    this.inputs.replaceChildren(...this.#fields.map(({ label, control, schema }) => element("label", { title: plain(schema.description) }, label, control)));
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
  show(contract) {
    const kind = asTyped(contract.kind).trim().toLowerCase();
    this.kind.value = this.kinds.has(kind) ? kind : "european";
    this.#layOut();
    for (const { path, control, schema } of this.#fields) {
      const text = asTyped(valueAt(contract, path) ?? firstChoice(schema));
      // A pasted choice such as "P" stays as it is, for the service to read.
      if (control.options && ![...control.options].some(({ value }) => value === text)) control.append(option(text));
      control.value = text;
    }
    const { properties } = this.kinds.get(this.kind.value);
    const hasNoInput = (name) => name !== "kind" && name in properties && !this.#fields.some(({ path }) => ownerOf(path) === name);
    return Object.fromEntries(Object.entries(contract).filter(([name]) => hasNoInput(name)));
  }

  read() {
    return valueAt(readInputs(this.whole), this.path);
  }
}
