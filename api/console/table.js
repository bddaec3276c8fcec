// Tables, and lists that are fetched a page at a time.

import { call, withQuery } from "./api.js";
import { button, h, soft, titled, toolbar } from "./dom.js";
import { reading } from "./reading.js";

const PAGE_SIZE = 25;

const get = (url) => call("GET", url);

/** `columns` maps each heading to a function of the item and of all the items. `actions` gives a row's buttons. */
export function table({ label, columns, actions }, items) {
  const cells = Object.entries(columns);
  const headings = cells.map(([name]) => h("th", { scope: "col" }, name));
  const row = (item) =>
    h(
      "tr",
      {},
      cells.map(([name, cell]) => h("td", { "data-label": name }, h("div", {}, cell(item, items)))),
      actions && h("td", { class: "actions" }, toolbar(actions(item))),
    );
  return h(
    "table",
    { "aria-label": label },
    h(
      "thead",
      {},
      h("tr", {}, headings, actions && h("th", { scope: "col" }, h("span", { class: "unseen" }, "Actions"))),
    ),
    h("tbody", {}, items.map(row)),
  );
}

/** `rows` are labels, each with its value. */
export function pairs(label, rows) {
  const columns = { Field: ([name]) => titled(name), Value: ([, value]) => value };
  return h("section", { class: "list pairs" }, table({ label, columns }, rows));
}

/**
 * A list of `url`, whose `reload` fetches the page in view again. It goes by cursor and never counts, so that a page
 * costs the same however much there is. `above` may show more of the reply, and `read` may add to it.
 */
export function list({ url, empty, above, limit = PAGE_SIZE, read = get, ...layout }) {
  let cursors = [];
  const element = reading(h("section", { class: "list" }), async () => {
    const here = cursors;
    return render(await read(withQuery(url, { limit, cursor: here.at(-1) })), here);
  });

  function show(wanted) {
    cursors = wanted;
    element.reload();
  }

  function render(page, here) {
    const pager = toolbar(
      soft(`Page ${here.length + 1}`),
      here.length > 0 && button("Previous", () => show(here.slice(0, -1))),
      page.next && button("Next", () => show([...here, page.next])),
    );
    const nothing = h("p", { class: "empty" }, here.length ? "There is nothing more." : empty);
    return [
      above?.(page),
      page.items.length ? table(layout, page.items) : nothing,
      (page.next || here.length > 0) && pager,
    ];
  }

  return element;
}
