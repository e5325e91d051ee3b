// Fetches the page again and again, and changes only what differs, so that scrolling, focus and open sections stay.

const PAUSE_MS = 2000;
const TIMEOUT_MS = 8000;

const main = document.querySelector("main");
const offline = document.getElementById("offline");
let lastAnswer = new Date();
let timer;
let pending;

function openMeters() {
  return [...main.querySelectorAll(".meter[open], .account[open]")].map((meter) => meter.id).join(".");
}

let asked = openMeters();

function patch(node, fresh) {
  if (node.nodeType !== Node.ELEMENT_NODE) {
    if (node.nodeValue !== fresh.nodeValue) node.nodeValue = fresh.nodeValue;
    return;
  }
  if (node.isEqualNode(fresh)) return;
  for (const name of new Set([...node.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    // These two are the viewer's choice.
    if (name === "open" || name === "hidden" || value === node.getAttribute(name)) continue;
    if (value === null) node.removeAttribute(name);
    else node.setAttribute(name, value);
  }
  patchChildren(node, fresh);
}

function patchChildren(parent, freshParent) {
  const kind = (node) => node.id || node.nodeName;
  let next = parent.firstChild;
  for (const fresh of [...freshParent.childNodes]) {
    let match = next;
    while (fresh.id && match && match.id !== fresh.id) match = match.nextSibling;
    if (!match || kind(match) !== kind(fresh)) {
      parent.insertBefore(fresh, next);
      continue;
    }
    while (next !== match) next = remove(next);
    patch(match, fresh);
    next = match.nextSibling;
  }
  while (next) next = remove(next);
}

function remove(node) {
  const next = node.nextSibling;
  node.remove();
  return next;
}

function filter() {
  const words = (document.getElementById("search")?.value ?? "").toLowerCase().split(/\s+/).filter(Boolean);
  const onlyTroubled = document.getElementById("troubled")?.checked ?? false;
  const filtering = onlyTroubled || words.length > 0;
  for (const bus of main.querySelectorAll(".bus")) {
    for (const meter of bus.querySelectorAll(".meter")) {
      const text = `${bus.querySelector("h2").textContent} ${meter.querySelector(".identity").textContent}`.toLowerCase();
      meter.hidden = !words.every((word) => text.includes(word)) || (onlyTroubled && !meter.matches(".bad, .warning"));
    }
    const hasProblem = onlyTroubled && bus.querySelector(":scope > .findings .finding");
    bus.hidden = filtering && !hasProblem && !bus.querySelector(".meter:not([hidden])");
  }
  for (const account of main.querySelectorAll(".account")) {
    const text = account.querySelector(".name").textContent.toLowerCase();
    account.hidden = onlyTroubled || !words.every((word) => text.includes(word));
  }
  document.getElementById("no-match").hidden = !filtering || main.querySelector(":is(.meter, .account):not([hidden])") !== null;
}

function showOffline(reason) {
  const isToday = lastAnswer.toDateString() === new Date().toDateString();
  const text = `${reason} These values are from ${isToday ? lastAnswer.toLocaleTimeString() : lastAnswer.toLocaleString()}.`;
  if (offline.textContent !== text) offline.textContent = text;
  offline.hidden = false;
  document.title = "No answer · gavazzi-exporter";
}

function show(page) {
  if (page.body.dataset.version !== document.body.dataset.version) location.reload();
  patchChildren(main, page.querySelector("main"));
  filter();
  document.title = page.title;
  offline.hidden = true;
  lastAnswer = new Date();
}

async function refresh() {
  clearTimeout(timer);
  pending?.abort();
  pending = null;
  if (document.hidden) return;
  const request = (pending = new AbortController());
  const timeout = setTimeout(() => request.abort(), TIMEOUT_MS);
  const start = performance.now();
  let pause = PAUSE_MS;
  try {
    // Not a relative address: fetch refuses one that inherits a user name and password.
    const response = await fetch(`${location.origin}${location.pathname}?open=${asked}`, { signal: request.signal });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (response.ok && page.body.dataset.version) show(page);
    else showOffline(`The exporter gave no status (HTTP ${response.status}).`);
    // A slow phone or link gets time to breathe.
    pause = Math.min(Math.max(pause, 5 * (performance.now() - start)), TIMEOUT_MS);
  } catch {
    if (request === pending) showOffline("The exporter is not answering.");
  }
  clearTimeout(timeout);
  if (request === pending) timer = setTimeout(refresh, pause);
}

function followOpenMeters() {
  if (openMeters() === asked) return;
  asked = openMeters();
  refresh();
  const address = new URL(document.URL);
  address.search = `open=${asked}`;
  history.replaceState(null, "", address);
}

main.addEventListener("toggle", followOpenMeters, true);
main.addEventListener("input", filter);
document.addEventListener("visibilitychange", () => {
  // A phone that wakes up must not pass old values off as live.
  if (!document.hidden && new Date() - lastAnswer > TIMEOUT_MS) showOffline("Reconnecting.");
  refresh();
});
timer = setTimeout(refresh, PAUSE_MS);
