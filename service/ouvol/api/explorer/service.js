// Talks to the public API, and shows its refusals. Text from anywhere only ever becomes textContent.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export async function post(path, body, signal, accept = "application/json") {
  const headers = { "Content-Type": "application/json", Accept: accept };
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

function showError(input, message) {
  const id = `${input.name}-error`;
  const note = byId(id) ?? input.parentNode.appendChild(element("span", { id, className: "error", role: "alert" }));
  note.append(`${message}\n`);
  input.setAttribute("aria-invalid", "true");
  input.setAttribute("aria-describedby", id);
}

function clearErrors(place) {
  for (const note of place.querySelectorAll(".error")) note.remove();
  for (const input of place.querySelectorAll("[aria-invalid]")) {
    input.removeAttribute("aria-invalid");
    input.removeAttribute("aria-describedby");
  }
}

// Puts each error beside its field, and returns whatever has none.
function showProblem(form, problem) {
  if (problem.code === "unauthorized") {
    showError(byId("key"), "The service needs a valid key.");
    return "Enter an API key at the top of the page.";
  }
  const errors = problem.errors?.length ? problem.errors : [{ field: "", message: problem.detail ?? `No answer: ${problem.message}` }];
  const inputs = [...form.querySelectorAll("[name]")];
  const unplaced = [];
  for (const { field, message } of errors) {
    const own = inputs.find((input) => input.name === field);
    const near = inputs.find((input) => input.name === "request" || field.startsWith(input.dataset.speaksFor));
    const text = field && !own ? `${field}: ${message}` : message;
    if (own ?? near) showError(own ?? near, text);
    else unplaced.push(text);
  }
  return unplaced.join(" ") || "Please correct the marked fields.";
}

function asCurl(path, body) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  // The key itself stays out of the clipboard.
  const key = byId("key").value ? ' -H "Authorization: Bearer $OUVOL_API_KEY"' : "";
  return `curl ${quoted(new URL(path, document.baseURI).href)} -H 'Content-Type: application/json'${key} --data-raw ${quoted(body)}`;
}

// Submitting runs `work`, and stops an earlier run that is still going.
export function connect(form, output, { path, body, work }) {
  const status = form.querySelector(".status");
  let running;
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    running?.abort();
    const { signal } = (running = new AbortController());
    [form, byId("key").parentNode].forEach(clearErrors);
    output.classList.add("stale");
    status.textContent = "Working…";
    try {
      await work(signal, status);
      status.textContent = "";
    } catch (problem) {
      if (!signal.aborted) status.textContent = showProblem(form, problem);
    }
  });
  form.querySelector(".copy").addEventListener("click", async () => {
    const box = Object.assign(form.querySelector(".curl"), { hidden: false, value: asCurl(path, body()) });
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

export function reveal(output, list, warnings) {
  list.replaceChildren(...warnings.map(({ message }) => element("li", {}, message)));
  output.hidden = false;
  output.classList.remove("stale");
}
