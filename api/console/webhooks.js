// The receivers that are told of a tenant's revocations.

import { call, path } from "./api.js";
import { asking, confirming, editing, reveal } from "./dialog.js";
import { badge, code, counted, h, heading, soft, time, titled, words } from "./dom.js";
import { OVERLAP, overlapNote, overlapOf } from "./secrets.js";
import { list } from "./table.js";

const EVENTS = ["session_revoked", "token_revoked", "client_revoked", "key_revoked", "share_revoked", "policy_changed"];

const fields = (webhook) => [
  { name: "url", label: "URL", type: "url", required: true, value: webhook?.url },
  {
    name: "events",
    label: "Events",
    type: "checks",
    options: [...new Set([...EVENTS, ...(webhook?.events ?? [])])],
    hint: "With all ticked, it also gets those that later releases add.",
    value: webhook?.events ?? EVENTS,
  },
];

const isAll = (events) => EVENTS.every((event) => events.includes(event));

function request({ url, events }) {
  if (events?.length === 0) throw new Error("Tick at least one event.");
  return { url, events: events && isAll(events) ? null : events };
}

const showSecret = ({ secret }) =>
  reveal("Keep this secret now", "The receiver checks signatures with it. It is shown only this once.", {
    Secret: secret,
  });

function state(webhook) {
  const { enabled, pending, retry_at: retryAt, refused_messages: refused, missed_events: missed } = webhook;
  const note = (...text) => h("small", {}, text);
  const why = webhook.disabled_reason === "gone" ? "Its receiver answered 410 on " : "By an admin, on ";
  return [
    enabled ? badge("enabled", "good") : badge("disabled", "bad"),
    pending && badge("events waiting", "warn"),
    !enabled && note(why, time(webhook.disabled_at)),
    retryAt && note("Its receiver asked to wait until ", time(retryAt)),
    refused > 0 && note(`${counted(refused, "message")} set aside`),
    missed > 0 && note(`${counted(missed, "event")} never delivered`),
    overlapNote(webhook),
  ];
}

export function webhooks(view) {
  const url = `${view.base}/webhooks`;
  const then = () => all.reload();
  function actions(webhook) {
    const [own, about] = [url + path`/${webhook.id}`, webhook.url];
    const act = (make, verb, text, submit) => make(verb, { about, title: `${verb} ${about}?`, text, submit, then });
    const enabling = (enabled) => () => call("PATCH", own, { enabled });
    return [
      editing("Edit", { about, title: "Edit the webhook", url: own, record: webhook, fields, request, then }),
      webhook.enabled
        ? act(confirming, "Disable", "Events are kept for it for 24 hours at least.", enabling(false))
        : act(asking, "Enable", "It is sent the events that were kept for it.", enabling(true)),
      confirming("New secret", {
        about,
        title: `Replace the secret of ${about}?`,
        text: "Until the old one ends, each message is signed with both.",
        fields: [OVERLAP],
        submit: (values) => call("POST", `${own}/secret`, overlapOf(values)),
        then: (changed) => [then(), showSecret(changed)],
      }),
      act(confirming, "Delete", "The events that await delivery go with it.", () => call("DELETE", own)),
    ];
  }
  const all = list({
    label: "Webhooks",
    url,
    empty: "There are no webhooks.",
    columns: {
      Receiver: (webhook) => titled(webhook.url, code(webhook.id)),
      Events: ({ events }) => (isAll(events) ? soft("all") : words(events)),
      State: state,
    },
    actions,
  });
  const add = asking("Add a webhook", {
    kind: "solid",
    title: "Add a webhook",
    fields: fields(),
    submit: (values) => call("POST", url, request(values)),
    then: (webhook) => [then(), showSecret(webhook)],
  });
  return [heading("Webhooks", "The receivers that are told when this tenant's tokens end.", add), all];
}
