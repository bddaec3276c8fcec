// Dialogs: a form, an edit, a confirmation, and something that is shown once.

import { callIfMatch, find } from "./api.js";
import { announce, button, fill, h, refocus } from "./dom.js";
import { form } from "./form.js";
import { readAgain } from "./reading.js";

/** Escape closes it unless `held()`. */
function open(title, held, content) {
  const oncancel = (event) => held() && event.preventDefault();
  // A browser lets only the first of two cancels be refused, so the key itself is.
  const onkeydown = (event) => event.key === "Escape" && oncancel(event);
  const opener = document.activeElement;
  function onclose() {
    dialog.remove();
    // The page may have been read again meanwhile.
    if (!opener.isConnected && !document.querySelector("dialog, :focus"))
      refocus(opener, document.body, document.querySelector("h1"));
  }
  const dialog = h("dialog", { "aria-label": title, oncancel, onkeydown, onclose });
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
    async function finish(values, catchUp) {
      if (rest.editing && !Object.keys(values).length) return dialog.close();
      sent = true;
      try {
        const warning = await warn?.(values);
        if (warning && !(dialog.open && (await isAgreed(warning)))) return;
        const result = await submit(values, catchUp);
        dialog.close();
        if (done) announce(done);
        then?.(result);
      } catch (problem) {
        if (problem.status === 412) {
          readAgain();
          problem.message =
            "Nothing was done this time: it has changed since the page was read. Cancel, and look at it again.";
        }
        if (dialog.open) throw problem;
        if (problem.status !== 401) announce(`${title}: ${problem.message}`);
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

/**
 * A button that edits `record`, which is at `url`. `fields(record)` is the form, and `request(changes, record)` the
 * body for the values that were changed; `warn` takes the same. If someone else has changed the record since it was
 * read, nothing is saved: the form takes in their change beside what was typed, says so, and can be saved again.
 */
export function editing(label, { about, kind, url, record, fields, method = "PATCH", request, warn, ...options }) {
  function edit() {
    let known = record;
    async function submit(changes, catchUp) {
      try {
        return await callIfMatch(known.etag, method, url, request ? request(changes, known) : changes);
      } catch (problem) {
        if (problem.status !== 412 && problem.status !== 404) throw problem;
        readAgain();
        const now = await find(url);
        if (!now) throw new Error("Not saved: someone else has deleted this.", { cause: problem });
        if (problem.status === 404) throw problem;
        known = now;
        const { news, isSaved } = catchUp(fields(now));
        // As when an earlier try was made after all.
        if (isSaved) return now;
        // A password cannot be read back, so an earlier try that set it looks like anyone's change.
        const cause = news.length ? "someone else has changed this" : "this has changed, perhaps by your last try";
        const message = `Not saved: ${cause}. What you typed is kept. Check it, and save again.`;
        throw Object.assign(new Error(message), { points: news });
      }
    }
    const asked = { fields: fields(record), editing: true, warn: (changes) => warn?.(changes, known), submit };
    ask({ action: "Save", ...options, ...asked });
  }
  return button(label, edit, { about, kind });
}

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
      h(
        "div",
        { class: "caption" },
        h("strong", {}, label),
        navigator.clipboard && button("Copy", copy(value), { about: label }),
      ),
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
