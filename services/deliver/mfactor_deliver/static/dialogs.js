// An action says what it will do, is confirmed, and says what it did. The name and the token last as long as the tab.
import {watchCharts} from "./charts.js";
import {refresh} from "./live.js";
import {ask, element, part, Refusal} from "./server.js";

const TONES = {accepted: "good", replaces: "good", refused: "bad", unknown: "warn"}, ASK_AGAIN_MS = 500;
const NO_ANSWER = "The server does not answer.";
const dialog = document.getElementById("dialog");

function say(title, content) {
  const close = element("button", {type: "button", onclick: () => dialog.close()}, "Close");
  const heading = element("h2", {id: "dialog-title", tabIndex: -1, autofocus: true}, title);
  return element("div", {id: "outcome"}, heading, content, element("footer", {className: "buttons"}, close));
}

function show(content) {
  dialog.replaceChildren(content);
  if (!dialog.open) dialog.showModal();
  dialog.scrollTop = 0;
  dialog.querySelector("[autofocus]")?.focus();
  watchCharts(dialog);
  const form = dialog.querySelector("form");
  if (!form) return;
  for (const field of form.querySelectorAll("[name=who], [name=token]")) field.value = sessionStorage.getItem(field.name) ?? "";
  form.querySelector("input, button").focus();
  if ("reads" in form.dataset && form.elements.token?.value) form.requestSubmit();
}

// One file that is refused does not stop the others.
async function upload(form, headers, progress) {
  const files = [...form.elements.files.files], list = element("ul", {id: "uploads", className: "pairs"});
  const outcome = say(files.length === 1 ? "The uploaded file" : `The ${files.length} uploaded files`, list);
  for (const [done, file] of files.entries()) {
    progress.textContent = `Sending ${done + 1} of ${files.length}\u2026`;
    const line = list.appendChild(element("li"));
    try {
      const answer = await ask(`${form.action}?${new URLSearchParams({name: file.name})}`, {method: "POST", headers, body: file});
      line.dataset.address = `${form.action}/${(await answer.json()).file}`;
      tell(line, file.name, {outcome: "waiting"});
    } catch (error) {
      if ([401, 403].includes(error.status)) throw error;
      tell(line, file.name, error instanceof Refusal ? {outcome: "refused", why: error.message} : {outcome: "unknown", why: "no answer came; send it again"});
    }
  }
  return outcome;
}

function tell(line, name, {outcome, why}) {
  const badge = element("span", {className: `badge ${TONES[outcome] ?? "plain"}`}, outcome);
  Object.assign(line.dataset, {name, outcome});
  line.replaceChildren(element("b", {}, name), badge, element("p", {className: "quiet"}, why || "in the inbox, for the ingest service to judge"));
}

// The ingest service takes the files in their order.
async function followUploads() {
  for (let line; dialog.open && (line = dialog.querySelector("[data-outcome=waiting]"));) {
    const found = await ask(line.dataset.address).then((answer) => answer.json()).catch(() => null);
    if (found && found.outcome !== "waiting") tell(line, line.dataset.name, found);
    else await new Promise((done) => setTimeout(done, ASK_AGAIN_MS));
  }
  if (dialog.querySelector("#uploads")) refresh();
}

async function download(form, headers) {
  const href = URL.createObjectURL(await (await ask(form.action, {method: "POST", headers})).blob());
  element("a", {href, download: form.dataset.file}).click();
  return say("Downloaded", element("p", {}, form.dataset.file));
}

// A step that only reads can be cancelled. One that changes something is seen to its end.
async function submit(form) {
  const {token, reason, who} = Object.fromEntries(new FormData(form)), progress = form.querySelector("#progress"), changes = !("reads" in form.dataset);
  // A header holds only bytes, and a pasted token may have any letter.
  const headers = {Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}`};
  const work = (is) => form.querySelectorAll(changes ? "button" : ".primary").forEach((button) => button.disabled = is);
  work(true);
  Object.assign(progress, {className: "", textContent: "Working\u2026"});
  try {
    const command = {method: "POST", headers: {...headers, "Content-Type": "application/json"}, body: JSON.stringify({reason, who})};
    const outcome = await ({upload, download}[form.dataset.step]?.(form, headers, progress) ?? part(form.action, command));
    sessionStorage.setItem("token", token);
    if (who) sessionStorage.setItem("who", who);
    if (changes) await refresh();
    if (changes || (dialog.open && form.isConnected)) show(outcome);
    followUploads();
  } catch (error) {
    const unknown = changes ? "No answer came, so it may or may not be done. Close this, and look at the page before you try again." : NO_ANSWER;
    Object.assign(progress, {className: "box bad", textContent: error instanceof Refusal ? `Not done: ${error.message}` : unknown});
    work(false);
    form.querySelector("input").focus();
    refresh();
  }
}

export async function openDialog(address) {
  show(await part(address).catch((error) => say("This cannot be done", element("p", {}, error instanceof Refusal ? error.message : NO_ANSWER))));
}

dialog.addEventListener("submit", (event) => {
  event.preventDefault();
  submit(event.target);
});
dialog.addEventListener("click", ({target}) => target.closest("[data-close]") && dialog.close());
dialog.addEventListener("cancel", (event) => dialog.querySelector("[data-close]:disabled") && event.preventDefault());
dialog.addEventListener("close", () => document.activeElement.closest("main") || document.getElementById("main").focus({preventScroll: true}));
