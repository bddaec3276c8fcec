// A user's own sessions, password and authenticator.

import { call } from "./api.js";
import { ask, asking, confirming, reveal } from "./dialog.js";
import { badge, button, code, counted, failure, fill, h, heading, section, toolbar } from "./dom.js";
import { endingAll, sessionList } from "./sessions.js";

const OTP = "v1/me/otp";
const CODE = { name: "code", label: "Code", required: true, autocomplete: "one-time-code" };

const row = (title, state, ...actions) => [
  h("div", {}, h("strong", {}, title), h("small", {}, state)),
  toolbar(actions),
];

const password = (then) =>
  asking("Change password", {
    title: "Change your password",
    text: "Your other sessions end.",
    fields: [
      {
        name: "current_password",
        label: "Current password",
        type: "password",
        required: true,
        autocomplete: "current-password",
      },
      { name: "password", label: "New password", type: "password", required: true, autocomplete: "new-password" },
    ],
    submit: (body) => call("POST", "v1/me/password", body),
    done: "Your password is changed.",
    then,
  });

function authenticator() {
  const element = h("div", { class: "setting" });
  const failed = (problem) => fill(element, failure(problem, show));

  function enrol({ secret, qr_svg: svg }) {
    // As an image, where it can run no script.
    const picture = h("img", { class: "qr", alt: "QR code", src: `data:image/svg+xml,${encodeURIComponent(svg)}` });
    ask({
      title: "Set up an authenticator",
      text: ["Scan this with the app, and enter the code that it shows.", picture, "Or type in the key ", code(secret)],
      fields: [CODE],
      action: "Turn on",
      submit: (body) => call("POST", `${OTP}/confirm`, body),
      then({ recovery_codes: codes }) {
        show();
        reveal("Keep these codes now", "Each stands in for the app once. They are not shown again.", {
          "Recovery codes": codes.join("\n"),
        });
      },
    });
  }

  function render({ enabled, recovery_codes_left: left }) {
    if (!enabled) {
      const begin = button("Set up", () => call("POST", OTP).then(enrol, failed));
      return fill(element, row("Authenticator", [badge("off"), "Your password alone signs you in."], begin));
    }
    const remove = confirming("Turn off", {
      title: "Turn the authenticator off?",
      text: "Give a code from the app, or a recovery code.",
      fields: [CODE],
      submit: (body) => call("DELETE", OTP, body),
      then: show,
    });
    return fill(
      element,
      row("Authenticator", [badge("on", "good"), `${counted(left, "recovery code")} left.`], remove),
    );
  }

  function show() {
    call("GET", OTP).then(render, failed);
  }

  show();
  return element;
}

export function account({ who: { me } }) {
  const own = sessionList("v1/me/sessions", "v1/me/sessions");
  const credentials = () => [
    section("Signing in"),
    h(
      "section",
      { class: "list" },
      h("div", { class: "setting" }, row("Password", "Changing it ends your other sessions.", password(own.reload))),
      authenticator(),
    ),
  ];
  return [
    heading("Account", me.user?.email ?? me.subject),
    me.user && credentials(),
    section("Sessions", endingAll("End the others", "End your other sessions?", "v1/me/sessions?keep=current", own)),
    own,
  ];
}
