// Positions from text: JSON, or rows from a spreadsheet under a line of field names.
import { parsed, setAt } from "./inputs.js";
import { LISTS, withLists } from "./lists.js";

function cellsOf(text) {
  const separator = text.split("\n")[0].match(/[\t;,]/)?.[0] ?? ",";
  const cell = new RegExp(`(?: *"((?:[^"]|"")*)" *|([^${separator}\\n]*))(${separator}|\\n|$)`, "g");
  const rows = [[]];
  for (const [, quoted, bare, end] of text.matchAll(cell)) {
    rows.at(-1).push((quoted?.replaceAll('""', '"') ?? bare).trim());
    if (end === "") break;
    if (end === "\n") rows.push([]);
  }
  return rows.filter((row) => row.some(Boolean));
}

function fromRows(text, paths, market) {
  const [headings, ...rows] = cellsOf(text);
  const names = headings.map((heading) => heading.toLowerCase().replaceAll(" ", "_"));
  const unknown = names.findIndex((name) => !paths.includes(name));
  if (unknown >= 0) throw new Error(`"${headings[unknown]}" is not a field. The first line must name each column, from: ${paths.join(", ")}.`);
  const twice = names.find((name, i) => names.indexOf(name) < i);
  if (twice) throw new Error(`Two columns are named ${twice}.`);
  return rows.map((cells, row) => {
    if (cells.slice(names.length).some(Boolean)) throw new Error(`Row ${row + 1} has more cells than there are columns.`);
    const position = {};
    for (const [i, text] of cells.entries()) if (text) setAt(position, names[i], ["id", ...LISTS].includes(names[i]) ? text : parsed(text));
    return withLists(position, market);
  });
}

function fromJson(text) {
  const data = JSON.parse(text);
  const positions = [data.positions ?? data].flat();
  if (positions.some((each) => each?.constructor !== Object)) throw new Error("Each position must be a JSON object.");
  return positions;
}

// `paths` are the fields that a column may name. Throws an Error that says what is wrong.
export function pastedPositions(text, paths, market) {
  const positions = /^[\s,;"]*$/.test(text) ? [] : /^\s*[[{]/.test(text) ? fromJson(text) : fromRows(text.trimStart(), paths, market);
  if (positions.length === 0) throw new Error("There are no positions in this text.");
  return positions;
}
