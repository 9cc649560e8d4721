// Formats numbers and times, and makes elements. Text enters the page only as text nodes.

export const NONE = "–";

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// Leaves an unchanged text alone, so that it stays selected.
export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const count = (value) => Math.round(value).toLocaleString("en");

export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export function number(value, digits = 5) {
  if (!Number.isFinite(value)) return NONE;
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-5)) return value.toExponential(Math.min(digits - 1, 4));
  const whole = Math.floor(Math.log10(size || 1)) + 1;
  return value.toLocaleString("en", { maximumSignificantDigits: Math.min(Math.max(digits, whole), 17) });
}

export function ratio(value) {
  return Number.isFinite(value) ? `${value < 100 ? value.toFixed(value < 10 ? 2 : 1) : number(value, 3)}×` : NONE;
}

function scaled(value, units) {
  const [size, unit] = units.findLast(([size]) => value >= size) ?? units[0];
  return `${count(value / size)} ${unit}`;
}

export const duration = (seconds) => scaled(seconds, [[1, "s"], [60, "min"], [3600, "h"], [86400, "d"]]);

export const delay = (seconds) => (seconds < 10 ? `${count(seconds * 1000)} ms` : duration(seconds));

export const bytes = (size) => scaled(size, [[1, "B"], [1e3, "kB"], [1e6, "MB"], [1e9, "GB"]]);

// A time in UTC, as the records have it. With the `span` of an axis, only as much as that needs.
export function moment(time, dated, span) {
  if (time === null) return NONE;
  if (!dated) return String(Number(time.toPrecision(15)));
  const text = new Date(time).toISOString().replace("T", " ");
  if (span === undefined) return `${text.slice(0, time % 1000 ? 23 : 19)} UTC`;
  const day = 86400e3;
  if (span > 20 * day) return text.slice(0, 10);
  if (span > day / 2) return text.slice(5, 16);
  return text.slice(11, span > 5000 ? 19 : 23);
}

// A time as the API gives it.
export const stated = (time) => (typeof time === "string" ? moment(Date.parse(time), true) : moment(time, false));

export const anomaly = ({ kind, score }) => `${kind ?? "anomaly"} ${score.toFixed(2)}`;
