// How each field of a contract is asked for. The schema says which fields a kind has, and their choices.
// One with no entry here still gets an input, which takes a number, a date or JSON.

import { LISTS } from "./lists.js";

const schedule = (name, more) => ({ label: `${name}, a count or dates`, isSchedule: true, ...more });
const level = (label, usual) => ({ label, usual, owner: "observations" });

// By path, in the order shown. `usual` is what an input starts with, and `ofSpot` the same as a share of the spot.
// `empty` says what no text means, and `ifBegun` marks what only a contract that has begun needs.
const FIELDS = {
  quantity: { label: "Quantity", usual: 1 },
  multiplier: { label: "Multiplier" },
  type: { label: "Type" },
  strike: { label: "Strike", ofSpot: 1 },
  "barrier.lower": { label: "Lower barrier", ofSpot: 0.9 },
  "barrier.upper": { label: "Upper barrier", ofSpot: null },
  knock: { label: "Knock" },
  rebate: { label: "Rebate" },
  pays: { label: "Pays" },
  start: { label: "Start, years or date", usual: 0.25 },
  maturity: { label: "Maturity, years or date", usual: 1 },
  fixings: schedule("Fixings", { usual: 12 }),
  average: { label: "Average" },
  resets: schedule("Resets", { usual: 12 }),
  local_floor: { label: "Floor on each return", usual: -0.03 },
  local_cap: { label: "Cap on each return", usual: 0.03 },
  global_floor: { label: "Floor on their sum", usual: 0 },
  global_cap: { label: "Cap on their sum" },
  initial: { label: "Initial stock", ofSpot: 1 },
  observations: schedule("Observations", { usual: 4 }),
  autocall: level("Autocall levels", 1),
  coupon: level("Coupons, per date", 0.02),
  coupon_barrier: level("Coupon barriers", 0.8),
  memory: { label: "Memory" },
  knock_in: { label: "Knock-in level", usual: 0.7 },
  monitoring: schedule("Monitoring", { empty: "continuous" }),
  past_fixings: { label: "Past fixings", ifBegun: true, ofSpot: null },
  last_fixing: { label: "Last fixing", ifBegun: true, ofSpot: null },
  accrued: { label: "Returns accrued", ifBegun: true },
  missed_coupons: { label: "Missed coupons", ifBegun: true },
  knocked_in: { label: "Knocked in", ifBegun: true },
  touched: { label: "Touched", ifBegun: true },
  id: { label: "Id", isText: true },
  // Overrides of the market are for the API.
  rate: null,
  dividend_yield: null,
  forward: null,
};
const SWAP = { type: null, strike: { label: "Strike, as a volatility", usual: 0.2 } };
// Where a kind differs. Null leaves a field out.
const KINDS = {
  forward_start: { strike: { label: "Strike, share of stock", usual: 1 } },
  autocallable: { strike: { label: "Strike, share of initial" }, monitoring: schedule("Knock-in monitoring", { empty: "at maturity" }) },
  variance_swap: SWAP,
  volatility_swap: SWAP,
};

// How to type a list, for the kinds that have it.
export const HINTS = {
  schedule: 'A count means equal steps to the maturity. Put spaces between dates, which may be years, as in "0.5 1" or "1.0".',
  observations: 'Levels are shares of the initial stock. Give one for all dates, or a list whose last goes on, as in "none 1.05 1".',
};

export const ownerOf = (path) => FIELDS[path]?.owner ?? path.split(".")[0];
const inWords = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

// Each is an entry of FIELDS with its `path` and its `schema`.
export function fieldsOf(kind, { properties }) {
  const listed = { ...FIELDS, ...KINDS[kind] };
  const owners = new Set(["kind", ...Object.keys(listed).map(ownerOf)]);
  const others = Object.keys(properties).filter((name) => !owners.has(name)).map((name) => [name, { label: inWords(name) }]);
  return [...Object.entries(listed), ...others]
    .filter(([path, field]) => field && ownerOf(path) in properties)
    .map(([path, field]) => ({ isText: LISTS.includes(path), ...field, path, schema: properties[ownerOf(path)] }));
}

// The schema of each kind that a request's list takes, by name.
export function kindsIn(schemas, request, list) {
  const listed = schemas[request].properties[list].items.oneOf.map(({ $ref }) => schemas[$ref.split("/").at(-1)]);
  return new Map(listed.map((schema) => [schema.properties.kind.const, schema]));
}
