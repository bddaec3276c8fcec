// A tenant's policies: the templates, and those that users have.

import { call, path } from "./api.js";
import { asking, confirming } from "./dialog.js";
import { code, h, heading, none, section, titled, words } from "./dom.js";
import { list } from "./table.js";
import { idOf } from "./users.js";

const ACTIONS = "read write delete approve reject execute assign manage export import activate archive".split(" ");

const fields = (policy) => [
  !policy && { name: "policy_id", label: "Policy id", required: true },
  {
    name: "resource",
    label: "Resource",
    required: true,
    hint: "The resource all matches any.",
    value: policy?.resource,
  },
  { name: "actions", label: "Actions", type: "checks", options: ACTIONS, value: policy?.actions },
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
    Object.keys(conditions ?? {}).length ? code(JSON.stringify(conditions, null, 1)) : none(),
};

/** A template can only be replaced, so the changes go onto what it is now, and not onto the row that was shown. */
async function changeTemplate(url, changes) {
  const { resource, actions, conditions } = await call("GET", url);
  return call("PUT", url, { resource, actions, conditions, ...changes });
}

export function policies(view) {
  const { base, query } = view;
  const then = () => [templates, held].forEach((part) => part.reload());
  const changes = (policy, url, about, loss) => [
    asking("Edit", {
      about,
      title: `Edit ${policy.policy_id}`,
      action: "Save",
      fields: fields(policy),
      editing: true,
      text: policy.template && "Once it is changed, it no longer follows its template.",
      submit: (body) => (policy.user_id ? call("PATCH", url, body) : changeTemplate(url, body)),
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
      changes(
        policy,
        base + path`/policies/${policy.policy_id}`,
        policy.policy_id,
        "Every user who has it loses it at once.",
      ),
    ],
  });
  const held = list({
    label: "Users' policies",
    url: base + (query.user ? path`/users/${query.user}/policies` : "/user-policies"),
    empty: "There are none yet. Without a policy, a user is allowed nothing.",
    columns: {
      Policy: (policy) => titled(policy.policy_id, policy.template && "from a template"),
      User: (policy) => code(policy.user_id),
      ...COLUMNS,
    },
    actions: (policy) =>
      changes(
        policy,
        base + path`/users/${policy.user_id}/policies/${policy.policy_id}`,
        `${policy.policy_id} of ${policy.user_id}`,
        "The user loses it at once, on every node.",
      ),
  });
  const addTemplate = asking("Add a template", {
    title: "Add a template",
    fields: fields(),
    submit: (body) => call("POST", `${base}/policies`, body),
    then,
  });
  const add = asking("Add a policy", {
    kind: "solid",
    title: "Give a user a policy",
    fields: [
      { name: "user", label: "User", required: true, hint: "Their address or id.", value: query.user },
      ...fields(),
    ],
    submit: async ({ user, ...body }) => call("POST", base + path`/users/${await idOf(view, user)}/policies`, body),
    then,
  });
  return [
    heading(
      "Policies",
      "What each user may do. A change applies at once, even under an older token.",
      addTemplate,
      add,
    ),
    section(
      query.user ? `Of the user ${query.user}` : "Of users",
      query.user && h("a", { href: view.link("policies", {}) }, "Show everyone's"),
    ),
    held,
    section("Templates"),
    templates,
  ];
}
