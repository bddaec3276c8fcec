// Dialogs: a form, a confirmation, and something that is shown once.

import { announce, button, fill, h } from "./dom.js";
import { form } from "./form.js";

/** Escape closes it unless `held()`. */
function open(title, held, content) {
  const oncancel = (event) => held() && event.preventDefault();
  const dialog = h("dialog", { "aria-label": title, oncancel, onclose: () => dialog.remove() });
  document.body.append(fill(dialog, h("h2", {}, title), content(dialog)));
  dialog.showModal();
  return dialog;
}

/** Asks on top of the open dialog, which keeps what was typed in it. */
const isAgreed = (warning) =>
  new Promise((resolve) => {
    ask({ ...warning, danger: true, submit: () => resolve(true) }).addEventListener("close", () => resolve(false));
  });

/**
 * Once `submit` has succeeded, `done` is announced and `then` gets the result. With no field, Cancel has the focus.
 * `warn` sees the values first, and may return a `{title, text, action}` to be confirmed.
 */
export function ask({ title, text, warn, submit, done, then, ...rest }) {
  // What has been sent can no longer be cancelled.
  let sent = false;
  const content = (dialog) => {
    async function finish(values) {
      if (rest.editing && !Object.keys(values).length) return dialog.close();
      sent = true;
      try {
        const warning = await warn?.(values);
        if (warning && !(dialog.open && (await isAgreed(warning)))) return;
        const result = await submit(values);
        dialog.close();
        if (done) announce(done);
        then?.(result);
      } catch (problem) {
        if (dialog.open) throw problem;
        announce(`${title} It failed. ${problem.message}`);
      } finally {
        sent = false;
      }
    }
    const beside = button("Cancel", () => sent || dialog.close());
    return [text && h("p", {}, text), form({ ...rest, submit: finish, beside })];
  };
  return open(title, () => sent, content);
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
  const content = (dialog) => [
    h("p", {}, text),
    Object.entries(values)
      .filter(([, value]) => value)
      .map(shown),
    h(
      "div",
      { class: "toolbar" },
      button("Done", () => dialog.close(), { kind: "solid" }),
    ),
  ];
  open(title, () => true, content);
}
