import { element } from "./service.js";

export const count = (number, one, many = `${one}s`) => `${number.toLocaleString("en")} ${number === 1 ? one : many}`;
// A life in years, as a trader says it where it is a whole number of some unit.
export function tenor(years) {
  const whole = [["y", 1], ["m", 12], ["w", 365 / 7], ["d", 365]].find(([, perYear]) => Math.abs(years * perYear - Math.round(years * perYear)) < 1e-6 && years * perYear > 0.5);
  return whole ? `${Math.round(years * whole[1])} ${whole[0]}` : `${Number(years.toPrecision(3))} y`;
}

export const row = (cells, tag = "td") => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));

export function table(headings, rows = []) {
  const body = element("tbody", {}, ...rows.map((cells) => row(cells)));
  return element("table", {}, element("thead", {}, row(headings, "th")), body);
}

// Focusable, so that the keyboard can scroll it.
export const scroller = (content) => element("div", { className: "scroller", tabIndex: 0 }, content);
