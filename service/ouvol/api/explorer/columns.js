// The column picker: a file's first rows, with a choice over each column. It fills in `sheet` and `columns`.
import { byId, element, post } from "./service.js";
import { row } from "./tables.js";

const form = byId("chain-form");
const picker = byId("picker");
const sheet = byId("picker-sheet");
const status = byId("picker-status");
// Only these can differ between a call and a put on one row.
const SIDED = ["bid", "ask", "price", "last", "implied_volatility", "bid_volatility", "ask_volatility", "strike", "symbol"];
const NOT_USED = "ignore";
let file;
let loading;

const option = (value) => element("option", { value }, value === NOT_USED ? "(not used)" : value.replaceAll("_", " "));
const selects = () => [...byId("picker-table").querySelectorAll("select")];

async function fetchPreview(names) {
  loading?.abort();
  const { signal } = (loading = new AbortController());
  const given = names.map((name) => [name, form.elements[name].value.trim()]);
  try {
    const preview = await (await post(`v1/preview?${new URLSearchParams(given)}`, file, signal)).json();
    status.textContent = "";
    return preview;
  } catch (problem) {
    if (!signal.aborted) status.textContent = problem.detail ?? "The file cannot be shown.";
  }
}

// What the reader now makes of each column, since naming one can change another.
async function showFields() {
  const preview = await fetchPreview(["sheet", "columns"]);
  preview?.fields.forEach((field, i) => choose(selects()[i], field));
}

function choose(select, field) {
  if (field && ![...select.options].some(({ value }) => value === field)) select.append(option(field));
  select.value = field ?? NOT_USED;
  select.classList.toggle("unused", !field);
}

function pick(number, field) {
  const { columns } = form.elements;
  const others = columns.value.split(",").filter((pair) => pair.trim() && pair.split("=")[1]?.trim() !== `${number}`);
  columns.value = [...others, `${field}=${number}`].join(",");
  showFields();
}

function selectFor(choices, header, number) {
  const group = (side) => element("optgroup", { label: `Of the ${side}` }, ...SIDED.map((field) => option(`${side}_${field}`)));
  const fields = [NOT_USED, ...choices.filter((field) => field !== NOT_USED)];
  const select = element("select", { ariaLabel: `Column ${number}: ${header}` }, ...fields.map(option), group("call"), group("put"));
  select.addEventListener("change", () => pick(number, select.value));
  return select;
}

async function showTable() {
  const preview = await fetchPreview(["sheet"]);
  if (!preview) return;
  if (preview.sheets.length > 1) sheet.replaceChildren(...preview.sheets.map((name) => element("option", { value: name }, name)));
  sheet.value = preview.sheet;
  sheet.parentNode.hidden = sheet.options.length < 2;
  const choices = row(preview.headers.map((header, i) => selectFor(preview.choices, header, i + 1)));
  const head = element("thead", {}, choices, row(preview.headers, "th"));
  byId("picker-table").replaceChildren(element("table", {}, head, element("tbody", {}, ...preview.rows.map((cells) => row(cells)))));
  preview.fields.forEach((field, i) => choose(selects()[i], field));
  if (form.elements.columns.value.trim()) showFields();
}

export function resetPicker(chosen) {
  file = chosen;
  loading?.abort();
  picker.hidden = picker.open = false;
  sheet.parentNode.hidden = true;
  for (const part of [sheet, status, byId("picker-table")]) part.replaceChildren();
}

export function openPicker() {
  picker.open = true;
}

picker.addEventListener("toggle", () => picker.open && showTable());
sheet.addEventListener("change", () => {
  form.elements.sheet.value = sheet.value;
  form.elements.columns.value = "";
  showTable();
});
byId("picker-fit").addEventListener("click", () => {
  if (sheet.options.length > 1) form.elements.sheet.value = sheet.value;
  form.requestSubmit();
});
