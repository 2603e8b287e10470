// Talks to the public API, and shows its refusals. Text from anywhere only ever becomes textContent.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// It needs no key, and knows the kinds of sigma, a chain's parameters and examples to fit.
export const schema = fetch("openapi.json").then((response) => response.json());

// A body is JSON text, or a chain's file.
const typeOf = (body) => (body instanceof File ? "text/csv" : "application/json");

export async function post(path, body, signal, accept = "application/json") {
  const headers = { "Content-Type": typeOf(body), Accept: accept };
  const key = byId("key").value.trim();
  if (/[^!-~]/.test(key)) throw { code: "unauthorized" };
  if (key) headers.Authorization = `Bearer ${key}`;
  const response = await fetch(path, { method: "POST", headers, body, signal });
  if (response.ok) return response;
  throw await response.json().catch(() => ({ detail: `The service answered ${response.status}.` }));
}

// One price request or several, each answered with { result } or { error }.
export async function priceAll(requests, signal) {
  const response = await post("v1/price/batch", JSON.stringify({ requests }), signal);
  return (await response.json()).responses;
}

async function* lines(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    // Only the new text is searched, since one line may have a hundred megabytes.
    const whole = chunk.value.split("\n");
    whole[0] = rest + whole[0];
    rest = whole.pop();
    yield* whole.map((line) => JSON.parse(line));
  }
}

// Gives the result, and meanwhile tells `report` the share of the work that is done.
export async function follow(path, body, signal, report) {
  for await (const { progress, result, error } of lines(await post(path, body, signal, "application/x-ndjson"))) {
    signal.throwIfAborted();
    if (error) throw error;
    if (result) return result;
    if (progress) report(progress.done / progress.total);
  }
  throw { detail: "The connection closed before the work was done." };
}

function showError(input, message) {
  const id = `${input.name || input.dataset.showsErrorsOf}-error`;
  const note = byId(id) ?? input.parentNode.appendChild(element("span", { id, className: "error", role: "alert" }));
  note.append(`${message}\n`);
  input.closest("details")?.setAttribute("open", "");
  input.setAttribute("aria-invalid", "true");
  input.setAttribute("aria-describedby", id);
}

export function clearErrors(place) {
  for (const note of place.querySelectorAll(".error")) note.remove();
  for (const input of place.querySelectorAll("[aria-invalid]")) {
    input.removeAttribute("aria-invalid");
    input.removeAttribute("aria-describedby");
  }
}

// Puts each error beside its field, and returns whatever has none.
function showProblem(forms, problem) {
  if (problem.code === "unauthorized") {
    showError(byId("key"), "The service needs a valid key.");
    return "Enter an API key at the top of the page.";
  }
  const errors = problem.errors?.length ? problem.errors : [{ field: "", message: problem.detail ?? `No answer: ${problem.message}` }];
  const inputs = forms.flatMap((form) => [...form.querySelectorAll("[name]:enabled, [data-shows-errors-of]")]);
  const unplaced = [];
  for (const { field, message } of errors) {
    const own = inputs.find((input) => input.name === field);
    const near = inputs.find((input) => input.name === "request" || field.startsWith(input.dataset.showsErrorsOf));
    const text = field && !own ? `${field}: ${message}` : message;
    if (own ?? near) showError(own ?? near, text);
    else unplaced.push(text);
  }
  return unplaced.join(" ") || "Please fill in or correct the marked fields.";
}

function asCurl({ path, body, type = typeOf(body) }) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  // The key itself stays out of the clipboard.
  const key = byId("key").value ? ' -H "Authorization: Bearer $OUVOL_API_KEY"' : "";
  const data = body instanceof File ? `--data-binary ${quoted(`@${body.name}`)}` : `--data-raw ${quoted(body)}`;
  return `curl ${quoted(new URL(path, document.baseURI).href)} -H 'Content-Type: ${type}'${key} ${data}`;
}

const WORKING = "Working…";
// The latest run for each output, which forms may share.
const runs = new Map();

// Submitting runs `work`, and stops an earlier run that is still going.
// `request` gives the path and the body that do the same with curl. `sharedForm` has more of its inputs.
export function connect(form, output, { request, work, sharedForm }) {
  const forms = sharedForm ? [form, sharedForm] : [form];
  const [status, running, bar, stop] = [".status", ".running", "progress", ".stop"].map((part) => form.querySelector(part));
  let latest;
  let wantsKey = false;
  function showRunning(isRunning) {
    if (!running) return;
    if (document.activeElement === stop) form.querySelector("button:not([type])").focus();
    running.hidden = !isRunning;
    bar.removeAttribute("value");
  }
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    runs.get(output)?.abort();
    const run = (latest = new AbortController());
    runs.set(output, run);
    [...forms, byId("key").parentNode].forEach(clearErrors);
    output.classList.add("stale");
    status.textContent = WORKING;
    wantsKey = false;
    showRunning(true);
    try {
      await work(run.signal, (share) => (bar.value = share));
      // "Copied." may have taken its place meanwhile.
      if (run === latest && status.textContent === WORKING) status.textContent = "";
    } catch (problem) {
      if (run !== latest) return;
      wantsKey = problem.code === "unauthorized";
      status.textContent = run.signal.aborted ? "Stopped." : showProblem(forms, problem);
    }
    if (run === latest) showRunning(false);
  });
  stop?.addEventListener("click", () => latest.abort());
  byId("key").addEventListener("change", () => wantsKey && form.requestSubmit());
  form.querySelector(".copy").addEventListener("click", async () => {
    const sent = request();
    if (sent.body == null) return void (status.textContent = "Choose a file first.");
    const box = Object.assign(form.querySelector(".curl"), { hidden: false, value: asCurl(sent) });
    try {
      await navigator.clipboard.writeText(box.value);
      status.textContent = "Copied.";
    } catch {
      // Browsers give the clipboard to secure pages only.
      box.select();
      status.textContent = "Copy the selected command.";
    }
  });
}

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// The service writes the table, so that it is the same as from the API, with formulas made harmless.
export function offerCsv(button, name, request) {
  const status = button.parentNode.appendChild(element("span", { className: "hint", role: "status" }));
  button.addEventListener("click", async () => {
    const { path, body } = request();
    [button.disabled, status.textContent] = [true, WORKING];
    try {
      const table = await (await post(path, body, undefined, "text/csv")).blob();
      // Excel reads a file as UTF-8 only if it has a byte-order mark.
      save(new Blob(["\ufeff", table], { type: "text/csv" }), name);
      status.textContent = "";
    } catch (problem) {
      status.textContent = showProblem([], problem);
    }
    button.disabled = false;
  });
}

export function reveal(output, list, warnings) {
  list.replaceChildren(...warnings.map(({ message }) => element("li", {}, message)));
  output.hidden = false;
  output.classList.remove("stale");
}
