// A fit's figures, its table by expiry, and what can be done with it.
import { inPoints, percent, short } from "./charts.js";
import { showLeftOut } from "./left_out.js";
import * as modelForm from "./model.js";
import { levelAt, showPeriods } from "./periods.js";
import { byId, element, reveal, save } from "./service.js";
import { showSmile } from "./smile.js";
import { count, table } from "./tables.js";
import { show } from "./views.js";

export const output = byId("fit-output");
const picker = byId("expiry");
// The smile that shows first is the one nearest to this, in years.
const USUAL_LIFE = 0.25;
let fit;
let savedName;

const points = (volatility) => (volatility == null ? "–" : inPoints(volatility).toFixed(3));
const hasJumps = (model) => model?.jumps?.length > 0;

function showFigures({ model, rmse, core_rmse: core, inside_spread: inside, jump_share: share, quotes }) {
  const used = quotes.filter((quote) => quote.used).length;
  byId("rmse").textContent = points(rmse);
  byId("core-rmse").textContent = points(core);
  byId("inside").textContent = percent(inside);
  byId("inside").parentNode.hidden = inside == null;
  byId("core-rmse").parentNode.hidden = core == null;
  byId("jump-share").textContent = percent(share);
  byId("jump-share").parentNode.hidden = !hasJumps(model);
  byId("used").textContent = used.toLocaleString("en");
  byId("used-of").textContent = `of ${count(quotes.length, "quote")} used`;
  const { sigma, periods, jumps, quoted_until, ...process } = model;
  const { kind, parameters = {}, coefficients = [], ...own } = sigma;
  const values = [...[process, own, parameters].flatMap(Object.entries), ...coefficients.map((value, power) => [`c${power}`, value])];
  const described = values.map(([name, value]) => `${name}\u00a0${typeof value === "number" ? short(value, 4) : value}`);
  byId("fit-details").textContent = [kind, ...described].join(" · ");
}

function showJumps({ model }) {
  const rows = (model.jumps ?? []).map(({ intensity, mean, deviation }, i) => [i + 1, ...[intensity, mean, deviation].map((value) => short(value, 3))]);
  byId("fit-jumps").hidden = rows.length === 0;
  byId("jumps").replaceChildren(table(["jump", "intensity, a year", "mean", "deviation"], rows));
}

function showAlternatives({ alternatives }) {
  const rows = (alternatives ?? []).map(({ model, core_rmse: core, inside_spread: inside }) => [
    ...[model.alpha, model.k, model.correlation].map((value) => short(value, 3)), model.jumps?.length ?? 0, points(core), percent(inside),
  ]);
  byId("fit-alternatives").hidden = rows.length === 0;
  byId("alternatives").replaceChildren(table(["alpha", "k", "correlation", "jumps", "core error, points", "inside spread"], rows));
}

// With the time of day only where two expiries share a day.
function nameOf({ date, maturity }) {
  if (!date) return `${short(maturity, 4)} y`;
  const day = date.slice(0, 10);
  return fit.expiries.filter((other) => other.date?.startsWith(day)).length > 1 ? date.slice(0, 16).replace("T", " ") : day;
}

function showExpiries() {
  const names = fit.expiries.map(nameOf);
  const rows = fit.expiries.map(({ maturity, forward, discount, used, core_rmse: core, rmse, inside_spread: inside }, i) => [
    names[i], maturity.toFixed(4), forward.toPrecision(6), discount.toFixed(4), levelAt(fit, maturity).toFixed(3), used, points(core), points(rmse), percent(inside),
  ]);
  const headings = ["expiry", "years", "forward", "discount", "level", "used", "core error, points", "with wings", "inside spread"];
  byId("expiries").replaceChildren(table(headings, rows));
  const distances = fit.expiries.map(({ maturity, used }) => (used ? Math.abs(maturity - fit.market.valuation_time - USUAL_LIFE) : Infinity));
  // After a refit, stay on the expiry that was being looked at.
  const before = names.indexOf(picker.value);
  picker.replaceChildren(...names.map((name) => element("option", {}, name)));
  pick(before >= 0 ? before : distances.indexOf(Math.min(...distances)));
}

function pick(index = picker.selectedIndex) {
  picker.selectedIndex = index;
  const box = byId("expiries");
  const rows = box.querySelectorAll("tbody tr");
  rows.forEach((row, i) => row.setAttribute("aria-current", i === index));
  // Not scrollIntoView, which would move the page too.
  const top = rows[index].offsetTop - box.scrollTop;
  if (top < rows[0].offsetTop || top + rows[index].offsetHeight > box.clientHeight) box.scrollTop += top - box.clientHeight / 2;
  showSmile(fit, fit.expiries[index], byId("wings").checked);
}

// `quotes` are the request's, `name` is its file's, and `shown` are warnings that the page has already.
export function showFit(result, { quotes, name, shown = [] }) {
  // Jumps are fitted to the wings too. After a refit of the same sort, the tick stays as it was left.
  if (hasJumps(result.model) !== hasJumps(fit?.model)) byId("wings").checked = hasJumps(result.model);
  fit = result;
  savedName = name ? `${name.replace(/\.\w+(\.gz)?$/, "")}-fit.json` : "fit.json";
  // The quotes left out have a part of their own, unless they explain the headline figure.
  const isRoutine = (code, message) => code === "quotes_left_out" && !message.includes("core_rmse");
  const isNew = ({ code, message }) => !isRoutine(code, message) && !shown.some((other) => other.message === message);
  reveal(output, byId("fit-warnings"), fit.warnings.filter(isNew));
  showFigures(fit);
  showExpiries();
  showJumps(fit);
  showAlternatives(fit);
  showPeriods(fit);
  showLeftOut(fit.quotes, quotes);
}

picker.addEventListener("change", () => pick());
byId("wings").addEventListener("change", () => pick());
byId("expiries").addEventListener("click", ({ target }) => {
  const row = target.closest("tbody tr");
  if (!row) return;
  pick(row.sectionRowIndex);
  byId("fit").scrollIntoView({ block: "nearest" });
});
byId("save-fit").addEventListener("click", () => save(new Blob([JSON.stringify(fit)], { type: "application/json" }), savedName));
for (const [id, view] of [["use-model", "price"], ["see-surface", "surface"], ["see-paths", "paths"], ["value-book", "book"]]) {
  byId(id).addEventListener("click", () => {
    const { date, maturity } = fit.expiries[picker.selectedIndex];
    byId("preset").value = "Fitted";
    modelForm.fill(fit, date ?? maturity);
    show(view);
    window.scrollTo(0, 0);
    byId(`${view}-form`).querySelector("button:not([type])").focus();
  });
}
