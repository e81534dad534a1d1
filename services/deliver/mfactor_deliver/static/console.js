// Wires up every page. The server words and escapes all that is shown; these scripts only fetch and place it.
import {watchCharts} from "./charts.js";
import {openDialog} from "./dialogs.js";
import {keepFresh, showNewestDays} from "./live.js";

document.addEventListener("click", ({target}) => {
  const button = target.closest("button[data-dialog]");
  if (button) openDialog(button.dataset.dialog);
});
document.querySelector("[data-dialog-form]")?.addEventListener("submit", (event) => {
  event.preventDefault();
  openDialog(`${event.submitter.formAction}?${new URLSearchParams(new FormData(event.target))}`);
});
if (document.querySelector("[data-live]")) keepFresh();
showNewestDays(document);
watchCharts(document);
