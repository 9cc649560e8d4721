// Draws a key's values and forecasts, and the small trends.

import { anomaly, moment, number } from "./text.js";

export function shape(tag, attributes = {}, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

const line = (points) => points.map(([x, y], at) => `${at ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");

// Maps the range of `values` on to `from`..`to`. Halves are used, as a whole range may overflow.
function scale(values, from, to) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (low === high) [low, high] = [low - (Math.abs(low) / 100 || 1), high + (Math.abs(high) / 100 || 1)];
  const place = (value) => from + ((value / 2 - low / 2) / (high / 2 - low / 2)) * (to - from);
  return Object.assign(place, { low, high });
}

// Draws `values` with no axes. With a `floor`, the area down to it is shaded.
export function drawTrend(svg, values, floor) {
  svg.setAttribute("viewBox", "0 0 100 100");
  svg.setAttribute("preserveAspectRatio", "none");
  if (values.length < 2) return svg.replaceChildren();
  const y = scale(floor === undefined ? values : [floor, floor + 1, ...values], 94, 14);
  const d = line(values.map((value, at) => [(100 * at) / (values.length - 1), y(value)]));
  svg.replaceChildren(shape("path", { class: "trend", d }));
  if (floor !== undefined) svg.prepend(shape("path", { class: "under", d: `${d}V100H0Z` }));
}

const SECONDS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];

// Up to `most` round values within a scale, and the step between them.
function ticks({ low, high }, most, dated) {
  const least = high / most - low / most;
  const unit = dated && least > 86400e3 ? 86400e3 : 1;
  const power = 10 ** Math.floor(Math.log10(least / unit)) * unit;
  const round = [1, 2, 5, 10].map((times) => times * power);
  const clock = dated && least > 500 ? SECONDS.map((seconds) => seconds * 1000) : [];
  const step = [...clock, ...round].find((step) => step >= least);
  const all = Array.from({ length: most + 1 }, (_, at) => (Math.ceil(low / step) + at) * step + 0);
  return [all.filter((value) => value <= high), step];
}

// The outline of the intervals of each run of `dots` that has them.
function band(dots, x, y) {
  const runs = [[]];
  for (const dot of dots) {
    if (dot.lower === null || dot.upper === null) runs.push([]);
    else runs.at(-1).push(dot);
  }
  const edge = (run, end) => run.map((dot) => [x(dot.at), y(dot[end])]);
  return runs.map((run) => line([...edge(run, "upper"), ...edge(run, "lower").reverse()])).join("");
}

// Draws a key. Returns the dot that is nearest to `pointer`, a distance from the left, if any.
export function drawChart(svg, { past, ahead, dated, limits }, pointer) {
  const { width, height } = svg.getBoundingClientRect();
  if (!past.length) {
    const middle = { x: width / 2, y: height / 2, "text-anchor": "middle" };
    return svg.replaceChildren(shape("text", middle, "This target has had no value."));
  }
  const before = past.map((dot) => ({ ...dot, at: dot.time }));
  const latest = before.at(-1);
  const gap = (latest.at - before[0].at) / (before.length - 1) || (dated ? 1000 : 1);
  const after = ahead.map((dot) => ({ ...dot, at: dot.time ?? latest.at + gap * dot.step }));
  const dots = [...before, ...after];

  const levels = dots.flatMap((dot) => [dot.value, dot.expected, dot.lower, dot.upper]).filter(Number.isFinite);
  const bottom = height - 24;
  // A limit that is far away would flatten the curve, so it is only named, at the edge.
  const { low, high } = scale(levels, 0, 1);
  const isNear = (limit) => limit >= low - 3 * (high - low) && limit <= high + 3 * (high - low);
  const y = scale([...levels, ...limits.map(({ limit }) => limit).filter(isNear)], bottom - 8, 18);
  const [marks, step] = ticks(y, 6);
  const digits = Math.max(Math.ceil(Math.log10(Math.max(-y.low, y.high) / step)) + 1, 1) || 5;
  const labels = marks.map((mark) => number(mark, digits));
  const left = 14 + 7 * Math.max(2, ...labels.map((label) => label.length));
  const x = scale(dots.map((dot) => dot.at), left, width - 4);

  const parts = [shape("rect", { class: "future", x: x(latest.at), width: Math.max(width - 4 - x(latest.at), 0), height: bottom })];
  marks.forEach((mark, at) => {
    parts.push(shape("line", { class: "grid", x1: left, x2: width - 4, y1: y(mark), y2: y(mark) }));
    parts.push(shape("text", { x: left - 8, y: y(mark) + 4, "text-anchor": "end" }, labels[at]));
  });
  for (const mark of ticks(x, Math.max(Math.floor(width / 110), 2), dated)[0]) {
    const place = { x: x(mark), y: height - 6, "text-anchor": "middle" };
    if (x(mark) > 36 && x(mark) < width - 36) parts.push(shape("text", place, moment(mark, dated, x.high - x.low)));
  }
  const path = (name, d) => shape("path", { class: name, d });
  const through = (dots, field) => line(dots.filter((dot) => dot[field] !== null).map((dot) => [x(dot.at), y(dot[field])]));
  const circle = (name, dot) => shape("circle", { class: name, cx: x(dot.at), cy: y(dot.value), r: 3.5 });
  const fan = [{ ...latest, lower: latest.value, upper: latest.value }, ...after];
  parts.push(
    path("band", band(before, x, y)),
    path("fan", band(fan, x, y)),
    path("expected", through(before, "expected")),
    path("ahead", through(fan, "value")),
    path("values", through(before, "value")),
    circle("latest", latest),
  );
  const edges = [[], []];
  for (const { rule, limit } of limits) {
    if (!isNear(limit)) edges[Number(limit < low)].push(rule);
    else parts.push(shape("line", { class: "limit", x1: left, x2: width - 4, y1: y(limit), y2: y(limit) }), shape("text", { class: "limit", x: left + 4, y: y(limit) - 5 }, rule));
  }
  edges.forEach((rules, isBelow) => {
    const place = { class: "limit", x: width - 8, y: isBelow ? bottom - 4 : 12, "text-anchor": "end" };
    if (rules.length) parts.push(shape("text", place, `${isBelow ? "↓" : "↑"} ${rules.join(", ")}`));
  });
  let labelled = Infinity;
  for (const dot of before.filter((dot) => dot.anomaly).reverse()) {
    parts.push(circle("anomaly", dot));
    if (labelled - x(dot.at) < 70) continue;
    labelled = x(dot.at);
    const side = labelled < left + 70 ? { x: labelled + 10 } : { x: labelled - 10, "text-anchor": "end" };
    parts.push(shape("text", { class: "kind", y: y(dot.value) + 4, ...side }, anomaly(dot)));
  }
  const distance = (dot) => Math.abs(x(dot.at) - pointer);
  const nearest = pointer === null ? undefined : dots.reduce((best, dot) => (distance(dot) < distance(best) ? dot : best));
  if (nearest) {
    parts.push(shape("line", { class: "cursor", x1: x(nearest.at), x2: x(nearest.at), y2: bottom }));
    if (!nearest.anomaly) parts.push(circle("latest", nearest));
  }
  svg.replaceChildren(...parts);
  return nearest;
}
