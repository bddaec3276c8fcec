// The key ring, as a timeline.

import { call, every, path } from "./api.js";
import { asking, confirming } from "./dialog.js";
import { badge, code, counted, h, heading, notice, time, titled } from "./dom.js";
import { readAgain, reading } from "./reading.js";
import { list } from "./table.js";

const URL = "v1/admin/keys";
/** Where the present is, as a percentage of the width. */
const NOW = 75;
const COOLDOWN_PAUSE_MS = 5000;
const TONES = { next: "", active: "good", retired: "warn", invalidated: "bad" };
const PHASES = { next: "published", active: "signing", retired: "verifying only" };

const end = (key) => key.invalidated_at ?? key.expires_at;
const since = (key) => key.invalidated_at ?? key.rotated_out_at ?? key.activated_at ?? key.created_at;

/** The key's life so far and to come, on the scale of all the keys in view. */
function timeline(key, all) {
  const now = Date.now();
  const first = Math.min(...all.map((other) => Date.parse(other.created_at)));
  const last = Math.max(now, ...all.map((other) => Date.parse(end(other)) || now));
  // The past and the future have a scale each, since one can be months and the other minutes.
  const x = (at) =>
    at <= now ? (NOW * (at - first)) / Math.max(1, now - first) : NOW + ((100 - NOW) * (at - now)) / (last - now);
  const starts = Object.entries({ next: key.created_at, active: key.activated_at, retired: key.rotated_out_at });
  const bars = starts
    .filter(([, at]) => at)
    .map(([phase, at], index, phases) => {
      const [from, to] = [Date.parse(at), Date.parse(phases[index + 1]?.[1] ?? end(key)) || now];
      const style = { left: `${x(from)}%`, width: `${Math.max(0, x(to) - x(from))}%` };
      return h("span", { class: phase, style, title: `${PHASES[phase]} from ${at}` });
    });
  const marker = h("span", { class: "now", style: { left: `${NOW}%` } });
  return h("div", { class: "timeline", role: "img", "aria-label": `${key.state} since ${since(key)}` }, bars, marker);
}

/** What to tell staff who must wait. A try within the cooldown counts towards locking them, so none is sent. */
async function cooldown() {
  const { seconds_left: left } = await call("GET", "console/cooldown");
  const wait = left < 60 ? counted(left, "second") : counted(Math.ceil(left / 60), "minute");
  return left > 0 && `A key was rotated a short while ago. You can rotate again in ${wait}, and a super can now.`;
}

function cooldownNotice(signal) {
  const element = reading(h("div"), async () => {
    const text = await cooldown();
    return text && notice("warn", text);
  });
  every(COOLDOWN_PAUSE_MS, signal, element.refresh);
  return element;
}

async function rotateKey(view, body) {
  const refusal = !view.isSuper && (await cooldown());
  if (refusal) throw new Error(refusal);
  return call("POST", `${URL}/rotate`, body);
}

export function keys(view) {
  const then = readAgain;
  function actions({ kid, state }) {
    if (state === "invalidated") return null;
    const shared = { about: kid, title: `Invalidate ${kid}?`, done: "The key is invalidated.", then };
    const lost = "Every token that it signed is refused at once, on every node.";
    return state === "retired"
      ? confirming("Invalidate", { ...shared, text: lost, submit: () => call("DELETE", URL + path`/${kid}`) })
      : confirming("Leaked", {
          ...shared,
          action: "Replace and invalidate",
          text: `A new key takes its place. ${lost}`,
          submit: () => call("POST", URL + path`/${kid}/leaked`),
        });
  }
  const ring = list({
    label: "Keys",
    url: URL,
    limit: 200,
    empty: "There are no keys.",
    columns: {
      Key: (key) => titled(key.tenant_id ? `${key.alg} of ${key.tenant_id}` : key.alg, code(key.kid)),
      State: (key) => [badge(key.state, TONES[key.state]), h("small", {}, time(since(key)))],
      Life: (key, all) => [
        timeline(key, all),
        key.state === "retired" && h("small", {}, "until ", time(key.expires_at)),
      ],
    },
    actions: view.isSuper && actions,
  });
  const rotate = asking("Rotate", {
    kind: "solid",
    title: "Rotate a signing key",
    text: "The next key starts to sign. The active one is retired, and its tokens stay valid.",
    fields: [
      { name: "alg", label: "Algorithm", type: "select", options: ["ES256", "RS256", "EdDSA"] },
      {
        name: "tenant",
        label: "Tenant",
        hint: "A key of that algorithm that was imported for this tenant is retired too. If empty, it is default.",
      },
    ],
    submit: (body) => rotateKey(view, body),
    done: "The key was rotated.",
    then,
  });
  const entry = ([phase, text]) => h("span", {}, h("i", { class: phase }), text);
  const legend = h("p", { class: "legend" }, Object.entries({ ...PHASES, now: "now" }).map(entry));
  return [
    heading("Keys", "A key is published before it signs, and until its last token has expired.", rotate),
    !view.isSuper && cooldownNotice(view.signal),
    ring,
    legend,
  ];
}
