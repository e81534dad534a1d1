// Keeps a page's live parts as the server has them, and says so when it cannot.
import {watchCharts} from "./charts.js";
import {ask, Refusal} from "./server.js";

const EVERY_MS = 10_000, AGAIN_MS = 3_000, PATIENCE_MS = 30_000;
const lost = document.getElementById("lost");
const known = new Map([...document.querySelectorAll("[data-live]")].map((found) => [found.id, found.outerHTML]));
let heard = new Date(), asked = 0;

export function showNewestDays(within) {
  for (const grid of within.querySelectorAll(".to-end")) {
    // On a phone, the days to come would fill most of the view.
    const last = grid.querySelector("[aria-current]")?.closest("th").nextElementSibling;
    grid.scrollLeft = last ? last.offsetLeft + last.offsetWidth - grid.clientWidth : grid.scrollWidth;
  }
}

// What was open stays open, and the keyboard stays where it was.
function replace(old, fresh) {
  const focused = old.contains(document.activeElement) && document.activeElement.outerHTML;
  const opened = [...old.querySelectorAll("details[open]")].map((details) => details.innerHTML);
  known.set(fresh.id, fresh.outerHTML);
  old.replaceWith(fresh);
  for (const details of fresh.querySelectorAll("details")) details.open = opened.includes(details.innerHTML);
  if (focused) [...fresh.querySelectorAll("a, button, summary")].find((other) => other.outerHTML === focused)?.focus();
  showNewestDays(fresh);
  watchCharts(fresh);
}

export async function refresh() {
  const turn = ++asked;
  try {
    const text = await (await ask(location.href, {signal: AbortSignal.timeout(PATIENCE_MS)})).text();
    if (turn !== asked) return;
    const page = new DOMParser().parseFromString(text, "text/html");
    for (const fresh of page.querySelectorAll("[data-live]")) {
      const old = document.getElementById(fresh.id);
      if (old && known.get(fresh.id) !== fresh.outerHTML) replace(old, fresh);
    }
    [document.title, heard, lost.textContent] = [page.title, new Date(), ""];
  } catch (error) {
    const why = error instanceof Refusal ? `The server cannot make this page: ${error.message}.` : "The server does not answer.";
    const text = `${why} What you see is from ${heard.toISOString().slice(0, 19).replace("T", " ")} UTC, and may no longer be true.`;
    if (turn === asked && lost.textContent !== text) [lost.textContent, document.title] = [text, "Out of date"];
  }
}

export function keepFresh() {
  const again = () => setTimeout(() => refresh().then(again), lost.textContent || document.querySelector("[data-pending]") ? AGAIN_MS : EVERY_MS);
  again();
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
}
