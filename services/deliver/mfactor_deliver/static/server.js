// The server has answered, and has said no.
export class Refusal extends Error {}

export async function ask(address, options) {
  const response = await fetch(address, options);
  if (response.ok) return response;
  const {detail} = await response.json().catch(() => ({}));
  // These come from a proxy, which knows nothing of what became of the request.
  if (!detail && response.status >= 502) throw new Error(response.statusText);
  const why = Array.isArray(detail) ? detail[0].msg : detail ?? `the server answered ${response.status}`;
  throw Object.assign(new Refusal(why), {status: response.status});
}

// A part of a page. Its addresses are relative to its own, and are made whole before it moves into another.
export async function part(address, options) {
  const response = await ask(address, options), template = document.createElement("template");
  template.innerHTML = await response.text();
  for (const name of ["href", "action", "data-dialog", "data-load"]) {
    for (const found of template.content.querySelectorAll(`[${name}]`)) {
      found.setAttribute(name, new URL(found.getAttribute(name), response.url));
    }
  }
  return template.content;
}

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}
