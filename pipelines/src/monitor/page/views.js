// Puts the server's answers on the page.

import { drawChart, drawTrend, shape } from "./chart.js";
import { NONE, byId, bytes, count, counted, delay, duration, element, moment, number, ratio, write } from "./text.js";

// The figures of the last two minutes, each with when it came, in seconds.
const samples = [];

const nameOf = (key) => (key === "" ? "(no key)" : key);

export function showState(text, mood) {
  write(byId("state"), text);
  byId("state").className = mood;
}

function showTile(id, figure, notes, trend) {
  const tile = byId(id);
  write(tile.querySelector("b"), figure);
  tile.querySelectorAll("p").forEach((note, at) => write(note, notes[at]));
  if (trend) drawTrend(tile.querySelector("svg"), trend.filter(Number.isFinite), 0);
}

// How fast a counter grew up to each sample, over the few before it.
function rates(name, reach) {
  return samples.slice(1).map((sample, at) => {
    const earlier = samples[Math.max(at + 1 - reach, 0)];
    return (sample[name] - earlier[name]) / (sample.at - earlier.at);
  });
}

export function showStatus({ input, model, level, processes, healthy, hindrance, figures }) {
  write(byId("pipeline"), [input, `model ${model}`, ...(processes > 1 ? [`${processes} processes`] : [])].join(" · "));
  write(byId("level"), `${number(100 * level)}% interval`);
  const trouble = hindrance ?? (figures ? null : "the workers are too busy to answer");
  showState(trouble ?? "live", healthy ? (trouble ? "wary" : "good") : "bad");
  if (!figures) return;

  // Counters begin again when the run does.
  if (figures.records < samples.at(-1)?.records) samples.length = 0;
  if (samples.push({ ...figures, at: performance.now() / 1000 }) > 120) samples.shift();
  const { records, rejects, keys, silent, rules, lag, latency, error, anomalies, checkpoint } = figures;
  const [speeds, trend] = [rates("records", 3), (name) => samples.map((sample) => sample[name])];
  const rejected = Object.values(rejects).reduce((sum, more) => sum + more, 0);
  showTile("throughput", speeds.length ? `${number(speeds.at(-1), 2)} /s` : NONE, [`${count(records)} read, ${count(rejected)} rejected`], speeds);
  byId("throughput").title = Object.entries(rejects).map(([reason, total]) => `${reason}: ${count(total)}`).join("\n");
  showTile("lag", lag === null ? NONE : count(lag), [latency === null ? "no output yet" : `${delay(latency)} from read to commit`], trend("lag"));
  showTile("error", ratio(error), ["under 1 is better"], trend("error"));
  showTile("anomalies", count(anomalies), ["since this run began"], rates("anomalies", 5));
  const saved = checkpoint ? `${bytes(checkpoint.bytes)} saved ${duration(checkpoint.age)} ago` : "no state is kept";
  showTile("fleet", count(keys), [`${count(silent)} gone silent`, counted(rules, "fuzzy rule"), saved]);
}

// A row's figure, and how it is coloured.
function score(row, order) {
  if (order === "silence" || (order === "name" && row.silent)) return [duration(row.quiet), row.silent ? "wary" : ""];
  if (order === "name") return [number(row.values.at(-1), 4), ""];
  if (order === "error") return [ratio(row.error), row.error > 1 ? "wary" : ""];
  return [ratio(row.surprise), row.surprise > 3 ? "bad" : row.surprise > 1 ? "wary" : ""];
}

// Keeps `parent` at `total` buttons. They are reused, so that a click or the focus is not lost.
function buttons(parent, total, fill = () => []) {
  while (parent.children.length > total) parent.lastChild.remove();
  while (parent.children.length < total) parent.appendChild(element("button")).append(...fill());
  return parent.children;
}

export function showList({ matches, rows }, { order, search, key }) {
  const all = buttons(byId("rows"), rows.length, () => [element("span"), shape("svg"), element("b")]);
  rows.forEach((row, at) => {
    const [name, trend, figure] = all[at].children;
    const [text, mood] = score(row, order);
    Object.assign(all[at].dataset, { key: row.key, target: row.target });
    all[at].ariaPressed = row.key === key;
    write(name, (name.title = nameOf(row.key)));
    drawTrend(trend, row.values);
    write(figure, text);
    figure.className = mood;
  });
  const found = matches > rows.length ? `The first ${rows.length} of ${counted(matches, "key")}` : counted(matches, "key");
  write(byId("matches"), matches ? found : search ? "No key matches." : "No keys yet.");
}

export function showAbsence(text) {
  write(byId("absent"), text);
  [byId("absent").hidden, byId("present").hidden] = [false, true];
}

function showSentences(list, sentences) {
  if (list.textContent !== sentences.join("")) list.replaceChildren(...sentences.map((text) => element("li", text)));
}

export function showDetail(detail, pointer) {
  const { row, targets, past, ahead, dated } = detail;
  [byId("absent").hidden, byId("present").hidden] = [true, false];
  write(byId("key"), nameOf(row.key));
  const tabs = buttons(byId("targets"), targets.length);
  targets.forEach((target, at) => {
    write(tabs[at], (tabs[at].value = target));
    tabs[at].ariaPressed = target === row.target;
  });
  byId("targets").hidden = targets.length < 2;
  const facts = [counted(detail.observations, "observation"), detail.step, detail.warming && "still warming", row.silent && `silent for ${duration(row.quiet)}`];
  write(byId("facts"), facts.filter(Boolean).join(" · "));

  const pointed = drawChart(byId("chart"), detail, pointer);
  const [dot, next] = [pointed ?? past.at(-1), pointed ?? ahead[0]];
  const figures = [
    [pointed?.step ? `Step ${pointed.step}` : pointed ? "Time" : "Latest", moment(dot?.time ?? null, dated)],
    [row.target, pointed?.step ? NONE : number(dot?.value), dot?.anomaly ? "bad" : ""],
    [pointed ? "Forecast" : "Next", number(pointed && !pointed.step ? pointed.expected : next?.value)],
    ["Interval", Number.isFinite(next?.lower) ? `${number(next.lower)} to ${number(next.upper)}` : NONE],
    ["Surprise", ...score(row, "surprise")],
    ["Error", ...score(row, "error")],
  ];
  byId("readout").replaceChildren(
    ...figures.map(([name, text, mood]) => {
      const pair = element("div");
      pair.append(element("dt", name), element("dd", text, mood));
      return pair;
    }),
  );
  showSentences(byId("rules"), detail.rules);
  showSentences(byId("model"), [...detail.blend, ...detail.embedding]);
}
