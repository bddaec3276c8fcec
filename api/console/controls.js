// The control for one field of a form: {name, label, type?, value?, hint?, required?, options?, min?, autocomplete?}.

import { button, fill, h } from "./dom.js";
import { fromJson, toJson } from "./json.js";

const MOST_ROWS = 8;
const IMAGES = ["image/png", "image/jpeg", "image/gif", "image/webp", "image/svg+xml"];

let lastId = 0;

const lines = (text) =>
  text
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);

function json(field, text) {
  try {
    return text.trim() ? fromJson(text) : {};
  } catch (error) {
    throw new Error(`${field.label} must be JSON: ${error.message}`, { cause: error });
  }
}

const tick = (name, label, checked) =>
  h("label", { class: "tick" }, h("input", { type: "checkbox", name, checked }), label);

/** Its value is a data: URI, or null. */
function image(common, { value = null, most }) {
  const refusal = h("div", { role: "alert" });
  const input = h("input", { ...common, type: "file", accept: IMAGES.join(), onchange: () => take(input.files[0]) });
  const remove = button("Remove", () => [(input.value = ""), set(null), input.focus()], { about: "the image" });
  function set(uri) {
    [value, remove.hidden] = [uri, !uri];
    input.setCustomValidity("");
    input.dispatchEvent(new Event("input", { bubbles: true }));
  }
  function refuse(text) {
    input.value = "";
    input.setCustomValidity("");
    fill(refusal, h("p", { class: "notice bad" }, text));
  }
  function take(file) {
    fill(refusal);
    if (!file) return;
    if (!IMAGES.includes(file.type)) return refuse(`${file.name} is not a PNG, JPEG, GIF, WebP or SVG image.`);
    if (file.size > most)
      return refuse(`${file.name} has ${Math.ceil(file.size / 1024)} KiB, and the most is ${most / 1024} KiB.`);
    input.setCustomValidity("The file is still being read.");
    const reader = new FileReader();
    reader.onload = () => set(reader.result);
    reader.onerror = () => refuse(`${file.name} could not be read.`);
    reader.readAsDataURL(file);
  }
  remove.hidden = !value;
  return [h("div", {}, h("div", { class: "beside" }, input, remove), refusal), () => value];
}

export const sixDigits = (text) => text?.replace(/^#(\w)(\w)(\w)$/, "#$1$1$2$2$3$3");

/** A picker cannot be empty, so the value is that of the text beside it. */
function color(common, { value }) {
  const pattern = "#([0-9a-fA-F]{3}){1,2}";
  const text = h("input", { ...common, value, pattern, title: "#rrggbb", oninput: show });
  const picker = h("input", { type: "color", value: sixDigits(value), oninput: () => (text.value = picker.value) });
  function show() {
    if (text.value && text.validity.valid) picker.value = sixDigits(text.value);
  }
  const picking = h("label", {}, h("span", { class: "unseen" }, "Pick a colour"), picker);
  return [h("div", { class: "beside" }, text, picking), () => text.value.toLowerCase() || null];
}

/** The field's element, and a function that reads its value. */
export function control(field) {
  const { name, label, type = "text", value, hint, required, options, min = 1, autocomplete = "off" } = field;
  if (type === "check") {
    const element = tick(name, label, Boolean(value));
    return [element, () => element.control.checked];
  }
  if (type === "checks") {
    const ticks = options.map((option) => tick(name, option.split(":").pop(), Boolean(value?.includes(option))));
    const read = () => options.filter((_, index) => ticks[index].control.checked);
    return [h("fieldset", {}, h("legend", {}, label), ticks, hint && h("small", {}, hint)), read];
  }
  const id = `field-${++lastId}`;
  const common = { id, name, required, autocomplete, spellcheck: "false", "aria-describedby": hint && `${id}-hint` };
  const rowsFor = (text) => Math.max(field.rows ?? 2, Math.min(MOST_ROWS, text?.split("\n").length ?? 0));
  const area = (text) => h("textarea", { ...common, rows: rowsFor(text) }, text);
  // Spaces around a text cannot be seen, so only a password keeps them, and a value that nobody has touched.
  const trimmed = (text) => (type === "password" || text === value ? text : text.trim());
  const [input, read = trimmed] = {
    lines: () => [area(value?.join("\n")), lines],
    long: () => [area(value), (text) => text.trim()],
    json: () => [area(Object.keys(value ?? {}).length ? toJson(value) : ""), (text) => json(field, text)],
    select: () => [
      h(
        "select",
        common,
        options.map((option) => h("option", { selected: option === value }, option)),
      ),
    ],
    number: () => [h("input", { ...common, type, value, min }), (text) => (text ? Number(text) : null)],
    image: () => image(common, field),
    color: () => color(common, field),
  }[type]?.() ?? [h("input", { ...common, type, value, autocapitalize: "none" })];
  const help = hint && h("small", { id: `${id}-hint` }, hint);
  return [h("div", { class: "field" }, h("label", { for: id }, label), input, help), () => read(input.value)];
}
