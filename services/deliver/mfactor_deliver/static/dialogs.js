// An action says what it will do, is confirmed, and says what it did. The name and the token last as long as the tab.
import {watchCharts} from "./charts.js";
import {refresh} from "./live.js";
import {ask, element, part, Refusal} from "./server.js";

const dialog = document.getElementById("dialog");
let isWorking = false;

function say(title, text) {
  const close = element("button", {type: "button", onclick: () => dialog.close()}, "Close");
  const heading = element("h2", {id: "dialog-title", tabIndex: -1, autofocus: true}, title);
  return element("div", {id: "outcome"}, heading, element("p", {}, text), element("footer", {className: "buttons"}, close));
}

function show(content) {
  dialog.replaceChildren(content);
  if (!dialog.open) dialog.showModal();
  dialog.scrollTop = 0;
  dialog.querySelector("[autofocus]")?.focus();
  watchCharts(dialog);
}

async function upload(form, headers, progress) {
  const files = [...form.elements.files.files];
  for (const [done, file] of files.entries()) {
    progress.textContent = `Sending ${done + 1} of ${files.length}\u2026`;
    await ask(`${form.dataset.uploads}?${new URLSearchParams({name: file.name})}`, {method: "POST", headers, body: file}).catch((error) => {
      error.message = `${file.name}, after ${done} were sent: ${error.message}`;
      throw error;
    });
  }
  const title = files.length === 1 ? "1 file is in the inbox" : `${files.length} files are in the inbox`;
  return say(title, "The ingest service now judges each. The first page shows what is taken in, and what is refused.");
}

async function submit(form, address) {
  const {token, reason, who} = Object.fromEntries(new FormData(form)), progress = form.querySelector("#progress");
  const headers = {Authorization: `Bearer ${token}`}, buttons = form.querySelectorAll("button");
  const work = (is) => buttons.forEach((button) => button.disabled = isWorking = is);
  work(true);
  Object.assign(progress, {className: "", textContent: "Working\u2026"});
  try {
    const command = {method: "POST", headers: {...headers, "Content-Type": "application/json"}, body: JSON.stringify({reason, who})};
    const outcome = await (form.dataset.action === "upload" ? upload(form, headers, progress) : part(address, command));
    sessionStorage.setItem("token", token);
    if (who) sessionStorage.setItem("who", who);
    await refresh();
    show(outcome);
  } catch (error) {
    const unknown = "No answer came, so it may or may not be done. Close this, and look at the page before you try again.";
    Object.assign(progress, {className: "box bad", textContent: error instanceof Refusal ? `Not done: ${error.message}` : unknown});
    refresh();
  }
  work(false);
  if (form.isConnected) form.querySelector("input").focus();
}

export async function openDialog(address) {
  try {
    show(await part(address));
  } catch (error) {
    return show(say("This cannot be done", error instanceof Refusal ? error.message : "The server does not answer."));
  }
  const form = dialog.querySelector("form");
  for (const field of form.querySelectorAll("[name=who], [name=token]")) field.value = sessionStorage.getItem(field.name) ?? "";
  form.querySelector("input, button").focus();
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    if (!isWorking) submit(form, address);
  });
  if (form.dataset.action === "dry-run" && form.elements.token?.value) form.requestSubmit();
}

dialog.addEventListener("click", ({target}) => target.closest("[data-close]") && dialog.close());
dialog.addEventListener("cancel", (event) => isWorking && event.preventDefault());
dialog.addEventListener("close", () => document.activeElement.closest("main") || document.getElementById("main").focus({preventScroll: true}));
