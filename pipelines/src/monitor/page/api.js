// Calls the query API. The token lasts as long as the tab, and is sent in a header only.

let token = stored(() => sessionStorage.getItem("token"));

// A browser may forbid storage. The token then lasts until the page is reloaded.
function stored(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

export function setToken(text) {
  token = text;
  stored(() => sessionStorage.setItem("token", text));
}

export const hasToken = () => token !== null;

// The body of a response. A refusal throws its `code` and `message`.
export async function get(path, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== null));
  // A header cannot hold other characters, and neither can a right token.
  const headers = hasToken() ? { Authorization: `Bearer ${token.replace(/[^ -~]/g, " ")}` } : {};
  const response = await fetch(`v1/${path}?${query}`, { headers, signal: AbortSignal.timeout(15000) });
  const body = await response.json();
  if (!response.ok) throw body.error;
  return body;
}

// All that is shown of one target of a key. With no `target`, its first.
export async function getDetail({ key, target, horizon }) {
  const summary = await get("key", { key });
  const shown = summary.targets.find((own) => own.target === target) ?? summary.targets[0];
  const series = { key, target: shown.target };
  const noteRefusal = (error) => (error.code === "bad_parameter" ? { forecasts: [], refusal: error.message } : Promise.reject(error));
  const [{ history }, { forecasts, refusal }, { models }] = await Promise.all([
    get("history", series),
    get("forecast", { ...series, horizon }).catch(noteRefusal),
    get("rules", series),
  ]);
  // Dates become milliseconds.
  const timed = (row) => ({ ...row, time: typeof row.time === "string" ? Date.parse(row.time) : row.time });
  const dated = typeof summary.time === "string";
  return { ...timed(summary), ...shown, ...models[0], dated, past: history.map(timed), ahead: forecasts.map(timed), refusal };
}
