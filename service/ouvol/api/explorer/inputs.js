// Between inputs and JSON. An input's name is its field's path, such as barrier.lower.

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const steps = (path) => path.match(/[^.[\]]+/g);

export const valueAt = (whole, path) => steps(path).reduce((part, step) => part?.[step], whole);

export function setAt(whole, path, value) {
  const names = steps(path);
  const last = names.pop();
  const enter = (part, step, i) => (part[step] ??= /^\d/.test(names[i + 1] ?? last) ? [] : Object.create(null));
  names.reduce(enter, whole)[last] = value;
}

// A number, or JSON such as a list. Anything else goes as typed, so that the service says what is wrong with it.
export function parsed(text) {
  if (DECIMAL.test(text)) return Number.isFinite(Number(text)) ? Number(text) : text;
  if (/^(true|false)$/i.test(text)) return text.toLowerCase() === "true";
  try {
    return /^[[{]/.test(text) ? JSON.parse(text) : text;
  } catch {
    return text;
  }
}

// A comma parts items too, unless it may be within one number, as in 9,5 or 4,300.25.
export const listIn = (text) =>
  text
    .split(/,?\s|;/)
    .flatMap((part) => (/^[+-]?(\d+,\d+|\d{1,3}(,\d{3})+(\.\d*)?)$/.test(part) ? part : part.split(",")))
    .filter(Boolean)
    .map(parsed);

// A box that is not ticked is like an empty input.
export const textOf = (input) => (input.type === "checkbox" ? (input.checked ? "true" : "") : input.value);

export function setText(input, text) {
  if (input.type === "checkbox") input.checked = text === "true";
  else input.value = text;
}

export const asTyped = (value) => (value == null ? "" : typeof value === "object" ? JSON.stringify(value) : String(value));

// Adds to `whole` what is typed in the inputs within `place`.
export function readInputs(place, whole = {}) {
  for (const input of place.querySelectorAll("[name]:enabled")) {
    const text = textOf(input).trim();
    if (text !== "") setAt(whole, input.name, "text" in input.dataset ? text : parsed(text));
  }
  return whole;
}
