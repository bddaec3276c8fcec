// Forms. A field is {name, label, type?, value?, hint?, required?, options?, min?, autocomplete?}.
// Fields that few people need can be folded away, as {group, fields, open?}.

import { failure, fill, h } from "./dom.js";
import { fromJson, toJson } from "./json.js";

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

/** The field's element, and a function that reads its value. */
function control(field) {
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
  const area = (text) => h("textarea", { ...common, rows: field.rows ?? 2 }, text);
  const [input, read = (text) => text] = {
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
  }[type]?.() ?? [h("input", { ...common, type, value, autocapitalize: "none" })];
  const help = hint && h("small", { id: `${id}-hint` }, hint);
  return [h("div", { class: "field" }, h("label", { for: id }, label), input, help), () => read(input.value)];
}

/** The elements for `fields`. Each control is added to `controls`, as its name and the function that reads it. */
function layOut(fields, controls) {
  return fields.filter(Boolean).map((field) => {
    if (field.group)
      return h("details", { open: field.open }, h("summary", {}, field.group), layOut(field.fields, controls));
    const [element, read] = control(field);
    controls.push([field.name, read]);
    return element;
  });
}

/**
 * `submit` gets the values that are not empty, or with `editing` those that were changed, so that nobody else's
 * change is undone. What it throws is shown, and what was typed stays.
 */
export function form({ fields = [], action, danger, editing, submit, beside, inline }) {
  const controls = [];
  const elements = layOut(fields, controls);
  const first = controls.map(([, read]) => toJson(read()));
  const wanted = ([, value], index) =>
    editing ? toJson(value) !== first[index] : value !== "" && value !== null;
  const errors = h("div", { class: "errors" });
  const go = h("button", { class: danger ? "danger solid" : "solid" }, action);
  async function onsubmit(event) {
    event.preventDefault();
    if (go.ariaDisabled) return;
    go.ariaDisabled = "true";
    fill(errors);
    try {
      await submit(Object.fromEntries(controls.map(([name, read]) => [name, read()]).filter(wanted)));
    } catch (problem) {
      fill(errors, failure(problem)).scrollIntoView({ block: "nearest" });
    } finally {
      go.ariaDisabled = null;
    }
  }
  const buttons = h("div", { class: "toolbar" }, beside, go);
  return h("form", { class: inline && "inline", onsubmit }, elements, errors, buttons);
}

/** A form that puts its values in the page's address, so that a search can be linked to and gone back to. */
export function search(view, fields, action = "Search") {
  const filled = fields.map((field) => ({ ...field, value: view.query[field.name] }));
  return form({ fields: filled, action, inline: true, submit: (query) => view.go(query) });
}
