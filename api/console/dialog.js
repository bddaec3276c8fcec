// Dialogs: a form, a confirmation, and something that is shown once.

import { announce, button, h } from "./dom.js";
import { form } from "./form.js";

function open(title, content) {
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() }, h("h2", {}, title));
  dialog.append(
    ...content(() => dialog.close())
      .flat()
      .filter(Boolean),
  );
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** Once `submit` has succeeded, `done` is announced and `then` gets the result. With no field, Cancel has the focus. */
export function ask({ title, text, submit, done, then, ...rest }) {
  open(title, (close) => {
    async function finish(values) {
      const result = await submit(values);
      close();
      if (done) announce(done);
      then?.(result);
    }
    return [text && h("p", {}, text), form({ ...rest, submit: finish, beside: button("Cancel", close) })];
  });
}

/** A button whose dialog ends in a button of the same name. */
export const asking = (action, { about, kind, ...options }) =>
  button(action, () => ask({ action, ...options }), { about, kind: kind ?? (options.danger && "danger") });

/** A button for something that cannot be taken back. */
export const confirming = (action, options) => asking(action, { danger: true, ...options });

/** `values` maps labels to texts. They leave the page with the dialog. */
export function reveal(title, text, values) {
  const copy = (value) => (event) =>
    navigator.clipboard.writeText(value).then(() => (event.target.textContent = "Copied"));
  const shown = ([label, value]) =>
    h(
      "div",
      { class: "field" },
      h("header", {}, h("strong", {}, label), navigator.clipboard && button("Copy", copy(value), { about: label })),
      h("pre", { tabindex: 0 }, value),
    );
  open(title, (close) => [
    h("p", {}, text),
    Object.entries(values)
      .filter(([, value]) => value)
      .map(shown),
    h("div", { class: "toolbar" }, button("Done", close, { kind: "solid" })),
  ]);
}
