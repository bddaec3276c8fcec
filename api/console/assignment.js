// Giving a template to many users at once.

import { call } from "./api.js";
import { asking } from "./dialog.js";
import { announce, counted, someOf } from "./dom.js";
import { MAX_NAMES, lookUp, nameOf } from "./people.js";

const MOST_NAMED = 10;

/** A button that assigns the template `id`. It takes three requests, however many users there are. */
export function assigning(base, id, then) {
  let users = [];
  const assign = (more) =>
    call("POST", `${base}/policies/bulk-assign`, { policy_id: id, user_ids: users.map((user) => user.id), ...more });
  async function warn({ names }) {
    if (names.length > MAX_NAMES) throw new Error(`Name at most ${counted(MAX_NAMES, "user")} at a time.`);
    const found = await lookUp(base, names);
    const strangers = names.filter((name) => !found.has(name));
    if (strangers.length)
      throw new Error(`Nothing was assigned. These are not users: ${someOf(strangers, MOST_NAMED)}`);
    users = [...found.values()];
    const { replaces } = await assign({ dry_run: true });
    const losers = replaces.map((loser) => nameOf(users.find((user) => user.id === loser)));
    const whose = someOf(losers, MOST_NAMED);
    const text = `They have a policy of their own with that id, and would lose what it allows: ${whose}`;
    const title = `Replace the policy ${id} of ${counted(losers.length, "user")}?`;
    return losers.length > 0 && { title, text, action: "Replace" };
  }
  const hint = "An address, username or id on each line. All of them get it, or none.";
  return asking("Assign", {
    about: id,
    title: `Assign ${id}`,
    fields: [{ name: "names", label: "Users", type: "lines", rows: 4, required: true, hint }],
    warn,
    submit: () => assign(),
    then: ({ assigned_count: count }) => [announce(`The template is assigned to ${counted(count, "user")}.`), then()],
  });
}
