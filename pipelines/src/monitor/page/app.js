// Polls the server once a second, and handles the viewer's choices. The URL names the shown key.

import { get, getDetail, hasToken, setToken } from "./api.js";
import { byId } from "./text.js";
import { showAbsence, showAlerts, showDetail, showList, showLogin, showState, showStatus } from "./views.js";

const view = { search: "", order: "surprise", key: null, target: null, horizon: null, pointer: null };
let [list, detail] = [null, null];

// Makes a function that calls `request`, and shows the answer unless a later request was sent.
function asker(request, show, refuse = () => {}) {
  let latest = 0;
  return async () => {
    const own = ++latest;
    const unlessStale = (act) => (answer) => own === latest && act(answer);
    await request().then(unlessStale(show), unlessStale(refuse));
  };
}

const askStatus = asker(
  () => get("status"),
  (status) => {
    showLogin(false);
    document.querySelector("main").classList.remove("stale");
    showStatus(status);
  },
  ({ code }) => {
    document.querySelector("main").classList.add("stale");
    if (code === "unauthorized") showLogin(true, hasToken());
    else showState("no answer; trying again", "bad");
  },
);

// When these two are refused, the state in the header says why.
const askList = asker(
  () => get("keys", { search: view.search, order: view.order, limit: 50 }),
  (answer) => {
    list = answer;
    if (view.key === null && list.keys.length) choose(list.keys[0]);
    showList(list, view);
  },
);
const askAlerts = asker(() => get("alerts", { limit: 50 }), showAlerts);

const askDetail = asker(
  () => getDetail(view),
  (answer) => showDetail((detail = answer), view.pointer),
  ({ code }) => {
    if (code !== "unknown_key") return;
    detail = null;
    showAbsence(`There is no key “${view.key}” at present.`);
  },
);

function choose({ key, target }) {
  Object.assign(view, { key, target });
  if (list) showList(list, view);
  askDetail();
}

function visit(key, target) {
  history.replaceState(null, "", `#${new URLSearchParams({ key, target })}`);
  choose({ key, target });
}

function readAddress() {
  const named = new URLSearchParams(location.hash.slice(1));
  if (named.has("key")) choose({ key: named.get("key"), target: named.get("target") });
}

function redraw(pointer) {
  view.pointer = pointer;
  if (detail) showDetail(detail, pointer);
}

function onButton(id, act) {
  byId(id).addEventListener("click", ({ target }) => {
    const button = target.closest("button");
    if (button) act(button);
  });
}

onButton("rows", ({ dataset }) => visit(dataset.key, dataset.target));
onButton("firing", ({ dataset }) => visit(dataset.key, dataset.target));
onButton("targets", ({ value }) => visit(view.key, value));
onButton("orders", (chosen) => {
  for (const button of byId("orders").children) button.ariaPressed = button === chosen;
  view.order = chosen.value;
  askList();
});
byId("search").addEventListener("input", ({ target }) => {
  view.search = target.value;
  askList();
});
byId("horizon").addEventListener("input", ({ target }) => {
  view.horizon = target.value.trim() || null;
  askDetail();
});
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value.trim());
  byId("token").value = "";
  for (const ask of [askStatus, askList, askAlerts]) ask();
});
byId("chart").addEventListener("pointermove", (event) => redraw(event.clientX - byId("chart").getBoundingClientRect().left));
byId("chart").addEventListener("pointerleave", () => redraw(null));
addEventListener("resize", () => redraw(null));
addEventListener("hashchange", readAddress);

// Each poll waits for the last, so a slow server is polled less often. A hidden tab does not poll.
async function repeat(ask) {
  for (;;) {
    if (!document.hidden) await ask();
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}

readAddress();
repeat(askStatus);
// A list holds still under the mouse, so that a click lands on the key that it was meant for.
const isHeld = (id) => matchMedia("(hover: hover)").matches && byId(id).querySelector("button:hover");
repeat(() => isHeld("rows") || askList());
repeat(() => isHeld("firing") || askAlerts());
repeat(() => view.key === null || askDetail());
