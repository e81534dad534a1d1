// A button's data-steps lists the API calls that it makes, in order. The name and the token last as long as the tab.
const form = document.getElementById("operator"), outcome = document.getElementById("outcome"), root = form.dataset.root;
for (const name of ["who", "token"]) form.elements[name].value ||= sessionStorage.getItem(name) ?? "";

function show(style, ...parts) {
  outcome.className = "box " + style;
  outcome.replaceChildren(...parts);
  outcome.scrollIntoView({block: "nearest"});
}

function link(href, text) {
  return Object.assign(document.createElement("a"), {href, textContent: text});
}

async function post(route, body, token) {
  const headers = {"Content-Type": "application/json", "Authorization": "Bearer " + token};
  const response = await fetch(`${root}api/${route}`, {method: "POST", headers, body: JSON.stringify(body)});
  const answer = await response.json();
  if (!response.ok) throw new Error(Array.isArray(answer.detail) ? answer.detail[0].msg : answer.detail);
  return answer;
}

function worded(route, answer) {
  if (Array.isArray(answer)) return [answer.map((done) => `${done.subject} is ${done.action}d. `).join("")];
  if (route === "dry-runs") {
    const moves = answer.changes?.days.map((day) => day.largest_correction_change ?? 0);
    const moved = moves ? `It moves the correction by up to ${(100 * Math.max(...moves)).toFixed(2)} % from ${answer.changes.against}. ` : "";
    return [`Dry run: it would be ${answer.status}. ${moved}`, [...answer.hold_reasons, ...answer.warnings].join("; ")];
  }
  const name = link(`${root}deliveries/${answer.name}`, answer.name);
  if (answer.effects) return [name, " is withdrawn. ", answer.effects.join("; ")];
  return [name, ` is ${answer.status}. `, answer.status === "held" ? answer.hold_reasons.join("; ") : ""];
}

async function act(button) {
  const steps = JSON.parse(button.dataset.steps), said = [], {token, day, ...why} = Object.fromEntries(new FormData(form));
  const needed = steps[0][0] === "dry-runs" ? [form.elements.token] : [...form.querySelectorAll("input")];
  if (!needed.every((field) => field.reportValidity())) return;
  if (button.dataset.confirm && !confirm(button.dataset.confirm)) return;
  button.disabled = true;
  show("warn", "Working\u2026");
  try {
    let answer;
    for (const [route, body] of steps) {
      const dated = day && ["redeliveries", "dry-runs"].includes(route) ? {day} : {};
      answer = await post(route, {...why, ...dated, ...body}, token);
      said.push(...worded(route, answer));
    }
    sessionStorage.setItem("who", why.who);
    sessionStorage.setItem("token", token);
    if (Array.isArray(answer)) said.push("Deliveries stay as they are until you redeliver. ", link("", "Reload"));
    show(answer.status === "held" ? "bad" : "good", ...said);
  } catch (error) {
    show("bad", ...said, "Not done: " + error.message);
  }
  button.disabled = false;
}

form.addEventListener("submit", (event) => event.preventDefault());
for (const button of document.querySelectorAll("[data-steps]")) button.addEventListener("click", () => act(button));
