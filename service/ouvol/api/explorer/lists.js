// A contract's lists, between the API's JSON and text that is quick to type.
import { asTyped, listIn, parsed } from "./inputs.js";

const SCHEDULES = ["fixings", "resets", "monitoring"];
// An observation's fields besides its time. Each is typed as a list of its own, whose last item goes on.
const LEVELS = ["autocall", "coupon", "coupon_barrier"];
const NONE = "none";
const DAY = 24 * 3600 * 1000;
// The fields that `withLists` reads from text.
export const LISTS = [...SCHEDULES, "past_fixings", "observations", ...LEVELS];

const isCount = (text) => /^\d{1,5}$/.test(text);
const isJson = (text) => /^[[{]/.test(text);
const items = (text) => (isJson(text) ? parsed(text) : listIn(text));
const joined = (list) => (Array.isArray(list) && list.length ? list.map(asTyped).join(" ") : asTyped(list));
// One whole number of years gets a point, to tell it from a count.
const timesAsText = (times) => (Array.isArray(times) && isCount(joined(times)) ? `${joined(times)}.0` : joined(times));

// As the service's { count }, but on whole days if the maturity is a date. It will say what is wrong with any other maturity.
function equalSteps(count, maturity, { valuation_time: now = 0, valuation_date: today }) {
  const [first, last] = [today, maturity].map((date) => Date.parse(String(date).slice(0, 10)));
  const at = (share) => {
    if (typeof maturity === "number") return Number((now + share * (maturity - now)).toFixed(12));
    return Number.isNaN(first + last) ? maturity : new Date(first + DAY * Math.round((share * (last - first)) / DAY)).toISOString().slice(0, 10);
  };
  return Array.from({ length: count }, (_, i) => (i + 1 < count ? at((i + 1) / count) : maturity));
}

// A level too many makes an observation with no time, which the service refuses.
function observationsIn(typed, market) {
  const text = typed.observations ?? "";
  const times = isCount(text) ? equalSteps(Number(text), typed.maturity, market) : listIn(text);
  const levels = LEVELS.map((name) => [name, listIn(typed[name] ?? NONE)]);
  const length = Math.max(times.length, ...levels.map(([, list]) => list.length));
  return Array.from({ length }, (_, i) => {
    const own = levels.map(([name, list]) => [name, list[i] ?? list.at(-1)]).filter(([, level]) => level !== NONE);
    return { time: times[i], ...Object.fromEntries(own) };
  });
}

export function withLists(typed, market) {
  const contract = { ...typed };
  for (const name of SCHEDULES) if (name in typed) contract[name] = isCount(typed[name]) ? { count: Number(typed[name]) } : items(typed[name]);
  if ("past_fixings" in typed) contract.past_fixings = items(typed.past_fixings);
  if (!["observations", ...LEVELS].some((name) => name in typed)) return contract;
  if (isJson(typed.observations ?? "")) return { ...contract, observations: parsed(typed.observations) };
  for (const name of LEVELS) delete contract[name];
  return { ...contract, observations: observationsIn(typed, market) };
}

// The reverse.
export function withListsAsText(contract, market) {
  const typed = { ...contract };
  for (const name of SCHEDULES) if (contract[name] != null) typed[name] = timesAsText(contract[name].count ?? contract[name]);
  if (contract.past_fixings != null) typed.past_fixings = joined(contract.past_fixings);
  if (!Array.isArray(contract.observations)) return typed;
  const column = (name) => contract.observations.map((row) => row?.[name] ?? NONE);
  const times = column("time");
  const isRegular = joined(times) === joined(equalSteps(times.length, contract.maturity, market));
  typed.observations = isRegular ? String(times.length) : timesAsText(times);
  for (const name of LEVELS) {
    const levels = column(name);
    const text = joined(levels.slice(0, levels.findLastIndex((level) => level !== levels.at(-1)) + 2));
    if (text !== NONE) typed[name] = text;
  }
  return typed;
}
