// Taking a backup.

import { code, h, heading, section, time } from "./dom.js";
import { list } from "./table.js";

export function backup() {
  // A link, so that the browser streams it to the disk.
  const download = h("a", { class: "button solid", href: "v1/admin/backup", download: true }, "Download a backup");
  return [
    heading("Backup", "The whole state at one moment, taken while the cluster serves.", download),
    h(
      "p",
      {},
      "A backup is of no use without the cluster secret, so keep that too, and elsewhere. ",
      "It is restored with ",
      code("quorate restore"),
      ", into an empty data folder, as a new cluster.",
    ),
    section("Backups taken"),
    list({
      label: "Backups taken",
      url: "v1/admin/audit?kind=cluster.backup",
      empty: "The audit trail shows no backup.",
      columns: { Time: (event) => time(event.at), By: (event) => event.actor, Outcome: (event) => event.outcome },
    }),
  ];
}
