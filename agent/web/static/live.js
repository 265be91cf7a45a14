// Keeps a page current by reading it again and changing only what differs, so that focus, selection and
// typed text stay. It polls: a browser has only six connections to a host, and a NOC has more tabs.
"use strict";

const PAUSE_MS = 2000;
const PATIENCE_MS = 35000;
const LATE_MS = 8000;
const SHARE = 0.1; // of the time, at most, goes to one tab's reading

const main = document.getElementById("main");
const lost = document.getElementById("lost");

function copyAttributes(old, fresh) {
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value && name !== "open") old.setAttribute(name, value);
  }
}

function update(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  copyAttributes(old, fresh);
  const byId = new Map([...old.children].filter((child) => child.id).map((child) => [child.id, child]));
  const staying = new Set([...fresh.children].map((child) => child.id));
  for (const [id, child] of byId) {
    if (!staying.has(id)) child.remove();
  }
  let place = old.firstChild;
  for (const child of [...fresh.childNodes]) {
    while (child.nodeType === Node.ELEMENT_NODE && place?.nodeType === Node.TEXT_NODE) {
      const text = place;
      place = place.nextSibling;
      text.remove();
    }
    const twin = child.id ? byId.get(child.id) : place && !place.id && place.nodeName === child.nodeName && place;
    if (twin) update(twin, child);
    if (twin === place && twin) place = place.nextSibling;
    else old.insertBefore(twin || child, place);
  }
  while (place) {
    const spare = place;
    place = place.nextSibling;
    spare.remove();
  }
}

function warn(why) {
  const text = why && `${why} This page shows how things were at ${main.dataset.time}.`;
  if (lost.textContent !== text) lost.textContent = text;
  lost.hidden = !why;
  document.body.classList.toggle("is-lost", Boolean(why));
}

// Returns whether to go on.
async function read() {
  const late = setTimeout(warn, LATE_MS, "The collector is slow to answer.");
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (!response.ok) {
      warn(page.getElementById("error")?.textContent ?? `The server answers ${response.status}.`);
      return response.status !== 401; // to go on with a wrong password would lock the user out
    }
    update(main, page.getElementById("main"));
    document.title = page.title;
    warn("");
  } catch {
    warn("The connection to the collector is lost.");
  } finally {
    clearTimeout(late);
  }
  return true;
}

async function follow(pause = PAUSE_MS) {
  await new Promise((resolve) => setTimeout(resolve, pause));
  if (document.hidden) {
    await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
  }
  const began = performance.now();
  if (await read()) follow(Math.min(Math.max(PAUSE_MS, (performance.now() - began) / SHARE), 30000));
}

if (main.hasAttribute("data-live")) follow();

document.addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.target.closest("input") && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    document.getElementById("search").select();
  }
});

// A URL for a ticket should have only the filters that were filled in.
document.addEventListener("formdata", ({ formData }) => {
  for (const [name, value] of [...formData]) {
    if (!value.trim()) formData.delete(name);
  }
});
