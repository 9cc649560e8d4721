// Puts the server's answers on the page.

import { drawChart, drawTrend, shape } from "./chart.js";
import { NONE, anomaly, byId, bytes, count, counted, delay, duration, element, moment, number, ratio, stated, write } from "./text.js";

// The totals of the last two minutes, each with when it came, in seconds.
const samples = [];

const nameOf = (key) => (key === "" ? "(no key)" : key);

export function showState(text, mood) {
  write(byId("state"), text);
  byId("state").className = mood;
}

export function showLogin(isNeeded, wasRefused) {
  const appears = isNeeded && byId("login").hidden;
  [byId("login").hidden, document.querySelector("main").hidden] = [!isNeeded, isNeeded];
  write(byId("refused"), wasRefused ? "That token was refused." : "");
  if (isNeeded) showState("needs a token", "wary");
  if (appears) byId("token").focus();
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

export function showStatus({ input, model, levels, processes, healthy, reason, totals }) {
  write(byId("pipeline"), [input, `model ${model}`, ...(processes > 1 ? [`${processes} processes`] : [])].join(" · "));
  write(byId("level"), `${number(100 * levels[0])}% interval`);
  const trouble = reason ?? (totals ? null : "the workers are too busy to answer");
  showState(trouble ?? "live", healthy ? (trouble ? "wary" : "good") : "bad");
  if (!totals) return;

  // Counters begin again when the run does.
  if (totals.records < samples.at(-1)?.records) samples.length = 0;
  if (samples.push({ ...totals, at: performance.now() / 1000 }) > 120) samples.shift();
  const { records, rejects, keys, silent_keys: silent, rules, lag, latency_seconds: latency, error_ratio: error, anomalies, checkpoint } = totals;
  const [speeds, trend] = [rates("records", 3), (name) => samples.map((sample) => sample[name])];
  const rejected = Object.values(rejects).reduce((sum, more) => sum + more, 0);
  showTile("throughput", speeds.length ? `${number(speeds.at(-1), 2)} /s` : NONE, [`${count(records)} read, ${count(rejected)} rejected`], speeds);
  byId("throughput").title = Object.entries(rejects).map(([reason, total]) => `${reason}: ${count(total)}`).join("\n");
  showTile("lag", lag === null ? NONE : count(lag), [latency === null ? "no output yet" : `${delay(latency)} from read to commit`], trend("lag"));
  showTile("error", ratio(error), ["under 1 is better"], trend("error_ratio"));
  showTile("anomalies", count(anomalies), ["since this run began"], rates("anomalies", 5));
  const saved = checkpoint ? `${bytes(checkpoint.bytes)} saved ${duration(checkpoint.age_seconds)} ago` : "no state is kept";
  showTile("fleet", count(keys), [`${count(silent)} gone silent`, counted(rules, "fuzzy rule"), saved]);
}

// A row's figure, and how it is coloured.
function score(row, order) {
  if (order === "silence" || (order === "name" && row.silent)) return [duration(row.idle_seconds), row.silent ? "wary" : ""];
  if (order === "name") return [number(row.values.at(-1), 4), ""];
  if (order === "error") return [ratio(row.error_ratio), row.error_ratio > 1 ? "wary" : ""];
  return [ratio(row.surprise), row.surprise > 3 ? "bad" : row.surprise > 1 ? "wary" : ""];
}

// Keeps `parent` at `total` buttons. They are reused, so that a click or the focus is not lost.
function buttons(parent, total, fill = () => []) {
  while (parent.children.length > total) parent.lastChild.remove();
  while (parent.children.length < total) parent.appendChild(element("button")).append(...fill());
  return parent.children;
}

export function showList({ total: matches, keys: rows }, { order, search, key }) {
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

export function showAlerts({ alerts, total }) {
  byId("alerts").hidden = !alerts.length;
  write(byId("open"), (total > alerts.length ? `The first ${alerts.length} of ` : "") + counted(total, "open alert"));
  const all = buttons(byId("firing"), alerts.length, () => [element("b"), element("span"), element("span", "", "note")]);
  alerts.forEach(({ key, target, rule, time, crossing }, at) => {
    Object.assign(all[at].dataset, { key, target });
    const texts = [nameOf(key), `${target} ${rule}`, crossing === null ? `since ${stated(time)}` : `expected at ${stated(crossing)}`];
    texts.forEach((text, part) => write(all[at].children[part], text));
  });
}

export function showAbsence(text) {
  write(byId("absent"), text);
  [byId("absent").hidden, byId("present").hidden] = [false, true];
}

function showSentences(list, sentences) {
  if (list.textContent !== sentences.join("")) list.replaceChildren(...sentences.map((text) => element("li", text)));
}

export function showDetail(detail, pointer) {
  const { targets, past, ahead, dated } = detail;
  [byId("absent").hidden, byId("present").hidden] = [true, false];
  write(byId("key"), nameOf(detail.key));
  const tabs = buttons(byId("targets"), targets.length);
  targets.forEach(({ target }, at) => {
    write(tabs[at], (tabs[at].value = target));
    tabs[at].ariaPressed = target === detail.target;
  });
  byId("targets").hidden = targets.length < 2;
  const facts = [counted(detail.observations, "observation"), detail.frequency, detail.warming && "still warming", detail.silent && `silent for ${duration(detail.idle_seconds)}`];
  write(byId("facts"), facts.filter(Boolean).join(" · "));
  write(byId("refusal"), detail.refusal ?? "");
  byId("limits").hidden = !detail.limits.length;

  const pointed = drawChart(byId("chart"), detail, pointer);
  const [dot, next] = [pointed ?? past.at(-1), pointed ?? ahead[0]];
  const figures = [
    [pointed?.step ? `Step ${pointed.step}` : pointed ? "Time" : "Latest", moment(dot ? dot.time : detail.time, dated)],
    [detail.target, pointed?.step ? NONE : number(dot?.value), dot?.anomaly ? "bad" : ""],
    [pointed ? "Forecast" : "Next", number(pointed && !pointed.step ? pointed.expected : next?.value)],
    ["Interval", Number.isFinite(next?.lower) ? `${number(next.lower)} to ${number(next.upper)}` : NONE],
    ["Surprise", ...score(detail, "surprise")],
    ["Error", ...score(detail, "error")],
    dot?.anomaly ? ["Anomaly", anomaly(dot), "bad"] : ["Anomaly", dot?.score?.toFixed(2) ?? NONE],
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
