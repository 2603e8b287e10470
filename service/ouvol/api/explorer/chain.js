// The chain form: a file, what the reader asks about it, and its fit. Each input's name is a query parameter.
import { openPicker, resetPicker } from "./columns.js";
import { output, showFit } from "./fit.js";
import { byId, connect, element, follow, post, reveal, schema } from "./service.js";
import { count } from "./tables.js";

const FIT_DEFAULTS = { sigma: "polynomial", term_structure: "full" };
const FIT_TICKS = ["jumps", "alternatives"];
const form = byId("chain-form");
const reading = byId("chain-reading");
const option = (value) => element("option", {}, value);
// The label of each of the reader's parameters, by name.
const labels = new Map();
let file;
let sample;

function query({ forFit }) {
  const given = [...new FormData(form)].filter(([name, value]) => value.trim() && (forFit || labels.has(name)));
  return new URLSearchParams([...given.map(([name, value]) => [name, value.trim()]), ["filename", file?.name]]);
}

const request = () => ({ path: `v1/calibrate?${query({ forFit: true })}`, body: file });

// Brings out the inputs that a refusal names. They stay out, since their answers go with every later fit.
function ask({ errors = [] }) {
  if (errors.some(({ field, message }) => ["sheet", "columns"].includes(field) || message.includes("`columns`"))) openPicker();
  const named = errors.map(({ field }) => labels.get(field)).filter(Boolean);
  if (named.length === 0) return;
  byId("asked").append(...named.filter((label) => label.parentNode !== byId("asked")));
  byId("asked").hidden = false;
  named[0].control.focus();
}

function showReading({ request: { market, quotes }, warnings }) {
  byId("chain-summary").textContent = [
    count(quotes.length, "option"),
    count(new Set(quotes.map(({ maturity }) => maturity)).size, "expiry", "expiries"),
    ...(market?.valuation_date ? [`valued at ${market.valuation_date}`] : []),
    ...(market?.spot ? [`spot ${market.spot}`] : []),
  ].join(" · ");
  reveal(reading, byId("chain-warnings"), warnings);
}

async function requireFile() {
  if (!file) throw { detail: "Choose a file first." };
  // Otherwise this would look like a fault of the network.
  await file.slice(0, 1).arrayBuffer().catch(() => {
    throw { detail: "The file cannot be read. If it has changed, choose it again." };
  });
}

async function work(signal, report) {
  // Taken now, as the form may change while the file is read.
  const [readPath, { path, body }] = [`v1/chain?${query({ forFit: false })}`, request()];
  reading.hidden = true;
  try {
    await requireFile();
    // Read by itself first, so that its warnings show during the fit, and even if the fit is refused.
    const chain = await (await post(readPath, body, signal)).json();
    showReading(chain);
    const fit = await follow(path, body, signal, report);
    showFit(fit, { quotes: chain.request.quotes, name: body.name, shown: chain.warnings });
  } catch (problem) {
    ask(problem);
    throw problem;
  }
}

async function take(chosen) {
  await ready;
  file = chosen;
  byId("chain-name").textContent = file.name;
  resetPicker(file);
  // What was said of one file does not hold for the next.
  for (const label of labels.values()) label.control.value = "";
  byId("unasked").append(...labels.values());
  byId("asked").hidden = output.hidden = form.querySelector(".curl").hidden = true;
  form.requestSubmit();
}

function labelFor({ name, description, schema: { enum: choices } }) {
  const control = choices ? element("select", { name }, ...["", ...choices].map(option)) : element("input", { name, spellcheck: false });
  const words = name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
  return element("label", { title: description.replace("With a chain only. ", "") }, words, control);
}

function setUp({ parameters, requestBody }) {
  sample = requestBody.content["text/csv"].examples.chain.value;
  for (const parameter of parameters) {
    const { name } = parameter;
    if (name in FIT_DEFAULTS) {
      form.elements[name].append(...parameter.schema.enum.map(option));
      form.elements[name].value = FIT_DEFAULTS[name];
    } else if (parameter.in === "query" && name !== "filename" && !FIT_TICKS.includes(name)) labels.set(name, labelFor(parameter));
  }
  byId("unasked").append(...labels.values());
}

// A file may come before the schema does.
const ready = schema.then(({ paths }) => setUp(paths["/v1/calibrate"].post));
// The sample is on nobody's disk, so its curl command has the text itself.
const forCurl = () => ({ ...request(), type: "text/csv", ...(file?.isSample && { body: sample }) });

connect(form, output, { request: forCurl, work });
byId("sample").addEventListener("click", async () => {
  await ready;
  take(Object.assign(new File([sample], "sample.csv"), { isSample: true }));
});
byId("choose").addEventListener("click", () => byId("chain-file").click());
byId("chain-file").addEventListener("change", ({ target }) => {
  if (target.files.length) take(target.files[0]);
  target.value = ""; // so that the same file can be chosen again
});

// The whole page takes a drop, since the browser would leave it to open a file that missed.
for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type !== "drop") return;
    const { files } = event.dataTransfer;
    if (files.length === 1) take(files[0]);
    else form.querySelector(".status").textContent = "Drop one file at a time.";
    form.scrollIntoView();
  });
}
