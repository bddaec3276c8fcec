// A tenant's policies: the templates, and those that users, roles, groups and clients have.

import { call, find, path } from "./api.js";
import { asking, confirming } from "./dialog.js";
import { code, h, heading, none, section, titled, words } from "./dom.js";
import { toJson } from "./json.js";
import { list } from "./table.js";
import { idOf } from "./users.js";

const ACTIONS = "read write delete approve reject execute assign manage export import activate archive".split(" ");

/** Who can have a policy beside a user. `member` names them in it. */
const GRANTEES = [
  { kind: "role", label: "Role", member: "role", loser: "Everyone with the role" },
  { kind: "group", label: "Group", member: "group", loser: "Everyone in the group" },
  { kind: "client", label: "Client", member: "client_id", loser: "The client", hint: "Its id." },
];

/** A policy's actions, as the two fields that hold them. */
const split = (actions = []) => ({
  usual: actions.filter((action) => ACTIONS.includes(action)),
  custom: actions.filter((action) => !ACTIONS.includes(action)),
});

const joined = ({ usual, custom, ...rest }) => ({ ...rest, actions: [...usual, ...custom] });

const fields = (policy) => [
  !policy && { name: "policy_id", label: "Policy id", required: true },
  {
    name: "resource",
    label: "Resource",
    required: true,
    hint: "The resource all matches any.",
    value: policy?.resource,
  },
  { name: "usual", label: "Actions", type: "checks", options: ACTIONS, value: policy?.actions },
  {
    name: "custom",
    label: "Actions of your own",
    type: "lines",
    hint: "One on each line, such as publish.",
    value: split(policy?.actions).custom,
  },
  {
    name: "conditions",
    label: "Conditions",
    type: "json",
    hint: 'JSON, such as {"department": "finance"}.',
    value: policy?.conditions,
  },
];

const COLUMNS = {
  Resource: (policy) => policy.resource,
  Allows: (policy) => words(policy.actions),
  Conditions: ({ conditions }) =>
    Object.keys(conditions ?? {}).length ? code(toJson(conditions, 1)) : none(),
};

/** The changes go onto what the policy is now, and not onto the row that was shown. Only a user's can be patched. */
async function change(url, changes) {
  const { resource, actions, conditions, user_id: user } = await call("GET", url);
  const body = joined({ ...split(actions), ...changes });
  return user === null ? call("PUT", url, { resource, conditions, ...body }) : call("PATCH", url, body);
}

const buttons = (policy, url, about, loss, then) => [
  asking("Edit", {
    about,
    title: `Edit ${policy.policy_id}`,
    action: "Save",
    fields: fields(policy),
    editing: true,
    text: policy.template && "Once it is changed, it no longer follows its template.",
    submit: (body) => change(url, body),
    then,
  }),
  confirming("Delete", {
    about,
    title: `Delete ${policy.policy_id}?`,
    text: loss,
    submit: () => call("DELETE", url),
    then,
  }),
];

/** The section for one of `GRANTEES`. */
function ofGrantees(base, { kind, label, member, loser, hint }) {
  const urlOf = (name, id) => base + path`/${kind}s/${name}/policies/${id}`;
  const then = () => all.reload();
  function actions(policy) {
    const [name, id] = [policy[member], policy.policy_id];
    return buttons(policy, urlOf(name, id), `${id} of the ${kind} ${name}`, `${loser} loses it at once.`, then);
  }
  const all = list({
    label: `${label}s' policies`,
    url: `${base}/${kind}-policies`,
    empty: `No ${kind} has a policy.`,
    columns: { Policy: (policy) => titled(policy.policy_id), [label]: (policy) => code(policy[member]), ...COLUMNS },
    actions,
  });
  const add = asking(`Add for a ${kind}`, {
    title: `Give a ${kind} a policy`,
    fields: [{ name: "name", label, required: true, hint }, ...fields()],
    warn: async ({ name, policy_id: id }) =>
      (await find(urlOf(name, id))) && {
        title: `Replace ${id}?`,
        text: `The ${kind} ${name} has a policy of that id already.`,
        action: "Replace",
      },
    submit: ({ name, policy_id: id, ...body }) => call("PUT", urlOf(name, id), joined(body)),
    then,
  });
  return [section(`Of ${kind}s`, add), all];
}

export function policies(view) {
  const { base, query } = view;
  const then = () => [templates, held].forEach((part) => part.reload());
  const assign = ({ policy_id: id }) =>
    asking("Assign", {
      about: id,
      title: `Assign ${id}`,
      fields: [
        {
          name: "users",
          label: "Users",
          type: "lines",
          rows: 4,
          required: true,
          hint: "An address or id on each line. All of them get it, or none.",
        },
      ],
      async submit({ users }) {
        const ids = [];
        for (const name of users) ids.push(await idOf(view, name));
        return call("POST", `${base}/policies/bulk-assign`, { policy_id: id, user_ids: ids });
      },
      done: "The template is assigned.",
      then,
    });
  const templates = list({
    label: "Templates",
    url: `${base}/policies`,
    empty: "There are no templates yet. A template gives many users one policy, which you then change in one place.",
    columns: { Template: (policy) => titled(policy.policy_id), ...COLUMNS },
    actions: (policy) => [
      assign(policy),
      buttons(
        policy,
        base + path`/policies/${policy.policy_id}`,
        policy.policy_id,
        "Every user who has it loses it at once.",
        then,
      ),
    ],
  });
  const held = list({
    label: "Users' policies",
    url: base + (query.user ? path`/users/${query.user}/policies` : "/user-policies"),
    empty: "There are none yet. A user is allowed only what their own, their roles' or their groups' allow.",
    columns: {
      Policy: (policy) => titled(policy.policy_id, policy.template && "from a template"),
      User: (policy) => code(policy.user_id),
      ...COLUMNS,
    },
    actions: (policy) =>
      buttons(
        policy,
        base + path`/users/${policy.user_id}/policies/${policy.policy_id}`,
        `${policy.policy_id} of ${policy.user_id}`,
        "The user loses it at once, on every node.",
        then,
      ),
  });
  const addTemplate = asking("Add a template", {
    title: "Add a template",
    fields: fields(),
    submit: (body) => call("POST", `${base}/policies`, joined(body)),
    then,
  });
  const add = asking("Add a policy", {
    kind: "solid",
    title: "Give a user a policy",
    fields: [
      { name: "user", label: "User", required: true, hint: "Their address or id.", value: query.user },
      ...fields(),
    ],
    submit: async ({ user, ...body }) =>
      call("POST", base + path`/users/${await idOf(view, user)}/policies`, joined(body)),
    then,
  });
  return [
    heading(
      "Policies",
      "Who may do what. A change applies at once, even under an older token.",
      addTemplate,
      add,
    ),
    section(
      query.user ? `Of the user ${query.user}` : "Of users",
      query.user && h("a", { href: view.link("policies", {}) }, "Show everyone's"),
    ),
    held,
    !query.user && GRANTEES.map((grantee) => ofGrantees(base, grantee)),
    section("Templates"),
    templates,
  ];
}
