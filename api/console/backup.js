// Taking a backup.

import { download } from "./api.js";
import { asking } from "./dialog.js";
import { code, h, heading, section, time } from "./dom.js";
import { list } from "./table.js";

export function backup() {
  const taken = list({
    label: "Backups taken",
    url: "v1/admin/audit?kind=cluster.backup",
    empty: "The audit trail shows no backup.",
    columns: { Time: (event) => time(event.at), By: (event) => event.actor, Outcome: (event) => event.outcome },
  });
  const take = asking("Take a backup", {
    kind: "solid",
    title: "Take a backup",
    text: "It names every user and session, so keep it as you would a database's. It is saved once all of it has come.",
    action: "Download",
    submit: () =>
      download("v1/admin/backup", `quorate-${new Date().toISOString().replaceAll(/[-:]|\.\d+/g, "")}.backup`),
    done: "The backup is saved.",
    then: taken.reload,
  });
  return [
    heading("Backup", "The whole state at one moment, taken while the cluster serves.", take),
    h(
      "p",
      {},
      "A backup is of no use without the cluster secret, so keep that too, and elsewhere. ",
      "It is restored with ",
      code("quorate restore"),
      ", into an empty data folder, as a new cluster.",
    ),
    section("Backups taken"),
    taken,
  ];
}
