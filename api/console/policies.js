// A tenant's policies: the templates, and those that users, roles, groups and clients have.

import { call, find, path } from "./api.js";
import { assigning } from "./assignment.js";
import { asking, confirming, editing } from "./dialog.js";
import { badge, code, h, heading, none, section, titled, words } from "./dom.js";
import { search } from "./form.js";
import { toJson } from "./json.js";
import { USER_HINT, idOf, person, withPeople } from "./people.js";
import { list } from "./table.js";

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
    hint: `JSON, such as {"department": "finance"}. It can also have "category_scopes": ["news"], and
      "validity_time": {"end": "2030-01-01T00:00:00Z"}.`,
    value: policy?.conditions,
  },
];

const COLUMNS = {
  // The API keeps spaces around a resource, and a check must then have them too.
  Resource: ({ resource }) =>
    resource === resource.trim() ? resource : [code(`“${resource}”`), " ", badge("stray space", "warn")],
  Allows: (policy) => words(policy.actions),
  Conditions: ({ conditions }) =>
    Object.keys(conditions ?? {}).length ? code(toJson(conditions, 1)) : none(),
};

/** Only a user's policy can be patched. Any other is put back whole, which its entity tag makes as safe. */
function request({ usual, custom, ...changes }, { resource, actions, conditions, user_id: user }) {
  const old = split(actions);
  if (usual || custom) changes.actions = [...(usual ?? old.usual), ...(custom ?? old.custom)];
  return user === null ? { resource, actions, conditions, ...changes } : changes;
}

const buttons = (policy, url, about, loss, then) => [
  editing("Edit", {
    about,
    title: `Edit ${about}`,
    text: policy.template && policy.user_id !== null && "Once it is changed, it no longer follows its template.",
    url,
    record: policy,
    fields,
    method: policy.user_id === null ? "PUT" : "PATCH",
    request,
    then,
  }),
  confirming("Delete", {
    about,
    title: `Delete ${about}?`,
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
  const templates = list({
    label: "Templates",
    url: `${base}/policies`,
    empty: "There are no templates yet. A template gives many users one policy, which you then change in one place.",
    columns: { Template: (policy) => titled(policy.policy_id), ...COLUMNS },
    actions: (policy) => [
      assigning(base, policy.policy_id, then),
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
    url: `${base}/user-policies`,
    async read(url) {
      const own = query.user && base + path`/users/${await idOf(view, query.user)}/policies?` + url.split("?")[1];
      return withPeople(base, (policy) => policy.user_id)(own || url);
    },
    empty: "There are none yet. A user is allowed only what their own, their roles' or their groups' allow.",
    columns: {
      Policy: (policy) => titled(policy.policy_id, policy.template && "from a template"),
      User: (policy) => policy.people.show(policy.user_id),
      ...COLUMNS,
    },
    actions: (policy) =>
      buttons(
        policy,
        base + path`/users/${policy.user_id}/policies/${policy.policy_id}`,
        `${policy.policy_id} of ${policy.people.name(policy.user_id)}`,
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
      { name: "user", label: "User", required: true, hint: USER_HINT, value: query.user },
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
      query.user ? ["Of ", person(view, query.user)] : "Of users",
      query.user && h("a", { href: view.link("policies", {}) }, "Show everyone's"),
    ),
    search(view, [{ name: "user", label: "Only of the user", hint: USER_HINT }], "Find"),
    held,
    !query.user && GRANTEES.map((grantee) => ofGrantees(base, grantee)),
    section("Templates"),
    templates,
  ];
}
