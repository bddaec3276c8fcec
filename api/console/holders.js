// The processes of services that have lately kept revocations waiting.

import { badge, counted, h, section, time, titled } from "./dom.js";
import { table } from "./table.js";

const TONES = { leased: "good", suspended: "warn" };

export function slowHolders({ slow_holders: holders }) {
  if (!holders?.length) return [];
  const columns = {
    Holder: ({ name, address }) => titled(name ?? "No name", address),
    Client: ({ client_id: client, member }) => titled(client, `on ${member}`),
    State: ({ state, suspended_for: seconds }) => [
      badge(state, TONES[state]),
      seconds > 0 && h("small", {}, `no lease for ${counted(seconds, "second")}`),
    ],
    Delays: ({ delays, last_delay_ms: ms }) => titled(counted(delays, "time"), `last by ${ms} ms`),
    Last: ({ last_delay_at: at }) => time(at),
  };
  return [
    section("Services that delay revocations"),
    h("section", { class: "list" }, table({ label: "Slow holders", columns }, holders)),
  ];
}
