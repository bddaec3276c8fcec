// Changes to the cluster's members, and to where its leader should be.

import { call, path } from "./api.js";
import { asking, confirming, editing, reveal } from "./dialog.js";

export const URL = "v1/admin/cluster";

export function changes({ name, role, vitals }, leader) {
  const member = URL + path`/members/${name}`;
  const [verb, becomes] = role === "voter" ? ["Demote", "learner"] : ["Promote", "voter"];
  return [
    role === "voter" &&
      name !== leader &&
      Boolean(vitals) &&
      asking("Make leader", {
        about: name,
        title: `Hand leadership to ${name}?`,
        text: "Writes wait for a moment. Validation goes on.",
        submit: () => call("POST", `${URL}/transfer-leader`, { to: name }),
        done: `${name} leads.`,
      }),
    asking(verb, {
      about: name,
      title: `Make ${name} a ${becomes}?`,
      text: "A voter counts towards the majority that a write needs. A learner serves all the same, and has no vote.",
      submit: () => call("PATCH", member, { role: becomes }),
      done: `${name} is to be a ${becomes}.`,
    }),
    confirming("Remove", {
      about: name,
      title: `Remove ${name} from the cluster?`,
      text: "It stops itself, and can come back only with an empty data folder.",
      submit: () => call("DELETE", member),
      done: `${name} was removed.`,
    }),
  ];
}

/** A node joins by proving that it has the cluster secret, which no page may hold. */
export function adding(latest) {
  const quote = (word) => (/^[\w.:/=-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
  function command({ name, address, learner }) {
    const through = latest()?.members.find((member) => member.vitals);
    if (!through) throw new Error("No member is known to be up.");
    if (latest().members.some((member) => member.name === name)) throw new Error("A member has that name.");
    const flags = {
      name,
      issuer: latest().issuer,
      "data-dir": "FOLDER",
      "secret-file": "FILE",
      "peer-listen": address,
      "peer-advertise": address,
      join: through.address,
    };
    const given = Object.entries(flags).map(([flag, value]) => `--${flag} ${quote(value)}`);
    return ["quorate serve", ...given, ...(learner ? ["--learner"] : [])].join(" \\\n  ");
  }
  return asking("Add a node", {
    kind: "solid",
    title: "Add a node",
    action: "Show the command",
    fields: [
      { name: "name", label: "Name", required: true },
      { name: "address", label: "Peer address", required: true, hint: "IP:PORT, which the other nodes can dial." },
      { name: "learner", label: "It never votes, as suits a far region", type: "check" },
    ],
    submit: command,
    then: (text) =>
      reveal(
        "Start the node",
        "Run this on the new machine, with an empty folder and the cluster secret. It then appears here.",
        {
          Command: text,
        },
      ),
  });
}

export function preferring(cluster) {
  const regions = [...new Set(cluster.members.map((member) => member.region).filter(Boolean))];
  const known = regions.length ? `Members are in ${regions.join(", ")}.` : "No member was started with --region.";
  const hint = `${known} Empty for none.`;
  return editing("Change", {
    about: `the preferred region, now ${cluster.preferred_region ?? "none"}`,
    title: "Preferred region",
    text: "Leadership moves to a healthy voter there, and returns after an outage.",
    url: URL,
    record: cluster,
    fields: ({ preferred_region: value }) => [{ name: "region", label: "Region", hint, value }],
    request: ({ region }) => ({ preferred_region: region || null }),
    done: "The preferred region is saved.",
  });
}
