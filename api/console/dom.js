// Building elements. A string only ever becomes a text node or an attribute, so users' text cannot become markup.

const SVG = ["svg", "polyline"];

/** An attribute that is false or absent is left out, and one whose name starts with `on` is a listener. */
export function h(tag, attributes = {}, ...children) {
  const element = SVG.includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else if (isShown(value)) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(isShown));
  return element;
}

const isShown = (value) => value !== false && value !== null && value !== undefined;

/** Makes `shown` look like `fresh`, and keeps whatever has not changed, so that it keeps the focus too. */
export function patch(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  const alike = shown.cloneNode().isEqualNode(fresh.cloneNode()) && shown.childNodes.length === fresh.childNodes.length;
  if (!alike) shown.replaceWith(fresh);
  else [...fresh.childNodes].forEach((child, index) => patch(shown.childNodes[index], child));
}

/**
 * Moves the focus from a control that has left the page to the one of its name in `part`, or else to the first of the
 * same row, or else to `fallback`.
 */
export function refocus(gone, part, fallback = part) {
  const [controls, name] = [[...part.querySelectorAll("a, button")], (it) => it.ariaLabel ?? it.textContent];
  const isOfRow = (control) => gone.dataset.about && control.dataset.about === gone.dataset.about;
  (controls.find((control) => name(control) === name(gone)) ?? controls.find(isOfRow) ?? fallback)?.focus();
}

/** `about` tells a screen reader which row's button this is. */
export function button(label, onclick, { kind, about } = {}) {
  const ofRow = about && { "aria-label": `${label} ${about}`, "data-about": about };
  return h("button", { type: "button", class: kind, ...ofRow, onclick }, label);
}

export const badge = (text, tone = "") => h("span", { class: `badge ${tone}` }, text);
export const code = (text) => h("code", {}, text);
export const soft = (text) => h("span", { class: "soft" }, text);
export const whole = (...parts) => h("span", { class: "whole" }, parts);
export const none = () => soft("–");
export const words = (list) => (list?.length ? list.join(", ") : none());
export const titled = (title, detail) => [h("bdi", { class: "title" }, title), detail && h("small", {}, detail)];
export const notice = (tone, ...text) => h("p", { class: `notice ${tone}`, role: tone === "bad" && "alert" }, text);
export const someOf = (names, most) =>
  names.slice(0, most).join(", ") + (names.length > most ? ` and ${counted(names.length - most, "other")}` : "");
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

const MOMENT = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium", hourCycle: "h23" });

export const time = (at) => (at ? h("time", { datetime: at, title: at }, MOMENT.format(new Date(at))) : none());

export const heading = (title, lead, ...actions) =>
  h("header", {}, h("div", {}, h("h1", { tabindex: -1 }, title), h("p", { class: "soft" }, lead)), toolbar(actions));

export const section = (title, ...actions) => h("header", {}, h("h2", {}, title), toolbar(actions));
export const toolbar = (...actions) => h("div", { class: "toolbar" }, actions);

export function failure(problem, retry) {
  // Only a fault of the cluster's is something to look up in its logs.
  const id = problem.isIndefinite && problem.correlationId;
  return h(
    "div",
    { class: "notice bad", role: "alert" },
    problem.message,
    problem.advice && [" ", problem.advice],
    problem.points?.length > 0 &&
      h(
        "ul",
        {},
        problem.points.map((point) => h("li", {}, point)),
      ),
    id && h("small", {}, `Correlation id ${id}`),
    retry && button("Try again", retry),
  );
}

export function saveAs(file, name) {
  const href = URL.createObjectURL(file);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Says that something was done. A screen reader reads it out. */
export function announce(text) {
  const message = h("p", {}, text);
  document.getElementById("announcements").replaceChildren(message);
  setTimeout(() => message.remove(), 6000);
}
