// Replacing the secret of a client or a webhook, while the old one goes on working for a time.

import { h, time } from "./dom.js";

const SECONDS = {
  "At once, as after a leak": 0,
  "In an hour": 3600,
  "In a day": 86_400,
  "In 7 days": 7 * 86_400,
  "In 30 days": 30 * 86_400,
};

export const OVERLAP = { name: "ends", label: "The old secret ends", type: "select", options: Object.keys(SECONDS) };

/** The request for what `OVERLAP` held. */
export const overlapOf = ({ ends }) => (SECONDS[ends] ? { keep_previous_for: SECONDS[ends] } : undefined);

export const overlapNote = ({ previous_secret_expires_at: at }) =>
  at && h("small", {}, "The old secret works until ", time(at));
