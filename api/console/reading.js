// A part of a page that shows something of the cluster's state, and does not go on showing what is no longer so.

import { failure, fill, h, refocus } from "./dom.js";

const RETRY_MS = 2000;

/**
 * Fills `element` with what `read()` gives, and again at `element.reload()`. After a failure that may pass, such as an
 * outage, it tries again by itself for as long as it is on the page. `element.refresh()` is for polling: it leaves the
 * page alone unless there is something new, so that a screen reader does not read the same alert out each time.
 */
export function reading(element, read) {
  let [latest, failed] = [0, null];

  async function show({ quietly } = {}) {
    const mine = ++latest;
    if (!quietly) element.ariaBusy = "true";
    const { content, problem } = await read().then(
      (given) => ({ content: given }),
      (error) => ({ problem: error }),
    );
    if (mine !== latest) return;
    element.ariaBusy = null;
    if (problem?.mayPass) setTimeout(() => mine === latest && element.isConnected && element.refresh(), RETRY_MS);
    const fresh = fill(element.cloneNode(), problem ? failure(problem, element.reload) : content);
    if (quietly && (problem ? problem.message === failed : fresh.isEqualNode(element))) return;
    failed = problem?.message;
    const focused = element.contains(document.activeElement) && document.activeElement;
    fill(element, [...fresh.childNodes]);
    if (focused) refocus(focused, element);
  }

  Object.assign(element, { tabIndex: -1, reload: () => show(), refresh: () => show({ quietly: true }) });
  element.dataset.reading = "";
  fill(element, h("p", { class: "empty" }, "Loading…"));
  show();
  return element;
}

/** Has every part of the page read the state again. */
export const readAgain = () => document.querySelectorAll("[data-reading]").forEach((part) => part.reload());
