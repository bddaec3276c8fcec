// Fills in a page's passkey form with what the browser's authenticator answers. Older browsers lack WebAuthn's own JSON.

const form = document.querySelector("[data-passkey]");
const bytes = (text) => Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (it) => it.charCodeAt(0));
const text = (buffer) =>
  btoa(String.fromCharCode(...new Uint8Array(buffer))).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

const TROUBLES = {
  InvalidStateError: "This device already has a passkey for your account.",
  SecurityError: "Passkeys do not work at this address. Open the link that your administrator gave you.",
};

async function ask() {
  const publicKey = JSON.parse(form.dataset.passkey);
  publicKey.challenge = bytes(publicKey.challenge);
  const named = [publicKey.user, publicKey.allowCredentials, publicKey.excludeCredentials].flat().filter(Boolean);
  named.forEach((it) => (it.id = bytes(it.id)));
  const { id, type, response } = await navigator.credentials[publicKey.user ? "create" : "get"]({ publicKey });
  const parts = publicKey.user ? ["attestationObject"] : ["authenticatorData", "signature"];
  const encoded = Object.fromEntries(["clientDataJSON", ...parts].map((name) => [name, text(response[name])]));
  return JSON.stringify({ id, rawId: id, type, response: encoded });
}

function tell(trouble) {
  document.getElementById("alert")?.remove();
  const alert = Object.assign(document.createElement("p"), { id: "alert" });
  alert.setAttribute("role", "alert");
  alert.textContent = TROUBLES[trouble.name] ?? "No passkey was used. It was cancelled, or this device has none. Try again.";
  form.before(alert);
}

if (window.PublicKeyCredential) {
  let isAsking = false;
  form.hidden = false;
  document.querySelector("[data-without-passkeys]")?.remove();
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (isAsking) return;
    isAsking = true;
    try {
      form.elements.credential.value = await ask();
      form.submit();
    } catch (trouble) {
      tell(trouble);
      isAsking = false;
    }
  });
  // The page has come back from the browser's history.
  addEventListener("pageshow", () => (isAsking = false));
}
