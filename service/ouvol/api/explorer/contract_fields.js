// How each field of a contract is asked for. The schema says which fields a kind has, and their choices.
// One with no entry here still gets an input, which takes a number, a date or JSON.

// By path, in the order shown. `usual` is what an input starts with, and `ofSpot` the same as a share of the spot.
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
  variance_swap: SWAP,
  volatility_swap: SWAP,
};

export const ownerOf = (path) => path.split(".")[0];
const inWords = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

// Each is an entry of FIELDS with its `path` and its `schema`.
export function fieldsOf(kind, { properties }) {
  const listed = { ...FIELDS, ...KINDS[kind] };
  const owners = new Set(["kind", ...Object.keys(listed).map(ownerOf)]);
  const others = Object.keys(properties).filter((name) => !owners.has(name)).map((name) => [name, { label: inWords(name) }]);
  return [...Object.entries(listed), ...others]
    .filter(([path, field]) => field && ownerOf(path) in properties)
    .map(([path, field]) => ({ ...field, path, schema: properties[ownerOf(path)] }));
}

// The schema of each kind that a request's list takes, by name.
export function kindsIn(schemas, request, list) {
  const listed = schemas[request].properties[list].items.oneOf.map(({ $ref }) => schemas[$ref.split("/").at(-1)]);
  return new Map(listed.map((schema) => [schema.properties.kind.const, schema]));
}
