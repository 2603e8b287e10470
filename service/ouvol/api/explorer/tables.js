import { element } from "./service.js";

export const count = (number, one, many = `${one}s`) => `${number.toLocaleString("en")} ${number === 1 ? one : many}`;
export const row = (cells, tag = "td") => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));

export function table(headings, rows = []) {
  const body = element("tbody", {}, ...rows.map((cells) => row(cells)));
  return element("table", {}, element("thead", {}, row(headings, "th")), body);
}

// Focusable, so that the keyboard can scroll it.
export const scroller = (content) => element("div", { className: "scroller", tabIndex: 0 }, content);
