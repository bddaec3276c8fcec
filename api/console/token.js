// What a token says, and what each node says of it.

import { call } from "./api.js";
import { badge, fill, h, heading, none, notice, section, time, titled } from "./dom.js";
import { form } from "./form.js";
import { fromJson, memberToJson } from "./json.js";
import { directory } from "./people.js";
import { table } from "./table.js";

/** The header and the claims as they stand in the token, whether or not it is genuine. */
function decode(text) {
  const part = (encoded) => {
    const bytes = Uint8Array.from(atob(encoded.replaceAll("-", "+").replaceAll("_", "/")), (one) => one.charCodeAt(0));
    return Object(fromJson(new TextDecoder().decode(bytes)));
  };
  try {
    const [header, claims] = text.split(".");
    return [part(header), part(claims)];
  } catch {
    return null;
  }
}

/** The claims that can have a user's id. */
const OF_USERS = ["sub", "user_id", "impersonator_id"];

const VERDICTS = {
  label: "Verdicts",
  columns: {
    Node: ({ name }) => titled(name),
    Verdict: ({ verdict }) =>
      verdict ? badge(verdict.code, verdict.code === "valid" ? "good" : "bad") : badge("no answer", "warn"),
    Why: ({ verdict }) => (verdict ? (verdict.detail ?? none()) : "it is down, or cannot confirm that it is current"),
  },
};

/** `people` knows the users whom the claims name. */
function members(label, object, people) {
  const isTime = ([name, value]) =>
    ["iat", "exp", "nbf", "auth_time"].includes(name) && new Date(value * 1000).toJSON();
  const columns = {
    Name: ([name]) => titled(name),
    Value: (member) => [
      h("code", {}, memberToJson(object, member[0])),
      OF_USERS.includes(member[0]) && people?.userOf(member[1]) && h("small", {}, people.name(member[1])),
      isTime(member) && h("small", {}, time(isTime(member))),
    ],
  };
  return [section(label), h("section", { class: "list pairs" }, table({ label, columns }, Object.entries(object)))];
}

export function token(view) {
  const result = h("div");
  async function submit({ token: pasted = "" }) {
    const text = pasted.replace(/^Bearer\s+/i, "").replaceAll(/\s/g, "");
    fill(result);
    const [{ items }, parts] = [await call("POST", `${view.base}/verdicts`, { token: text }), decode(text)];
    const vouched = items.some(({ verdict }) => verdict?.code === "valid");
    const people = await directory(view.base, parts ? OF_USERS.map((name) => parts[1][name]) : []);
    fill(
      result,
      section("Each node's verdict"),
      h("section", { class: "list" }, table(VERDICTS, items)),
      parts && [
        !vouched && notice("warn", "No node accepts this token, so trust nothing below."),
        members("Claims", parts[1], people),
        members("Header", parts[0]),
      ],
    );
  }
  const fields = [{ name: "token", label: "Access token", type: "long", rows: 5, required: true }];
  return [
    heading("Token", "Paste a token to see its claims, and ask every node about it."),
    form({ fields, action: "Ask every node", submit }),
    result,
  ];
}
