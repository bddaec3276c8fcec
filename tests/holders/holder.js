// The Node.js library behind standard input and output, as README.md describes.
import process from "node:process";
import { createInterface } from "node:readline";
import { Denied, Quorate, Rejected, Unavailable } from "quorate";

const settings = JSON.parse(process.argv[2]);
const quorate = new Quorate({
  nodes: settings.nodes,
  clientId: settings.client_id ?? undefined,
  clientSecret: settings.client_secret ?? undefined,
  audience: settings.audience ?? undefined,
  tenant: settings.tenant ?? undefined,
  timeout: settings.timeout_ms,
  deadline: settings.deadline_ms,
  maxAnswers: settings.max_answers,
});

async function outcomeOf({ token, check }) {
  try {
    const user = await quorate.authenticate(token);
    if (check) {
      const { role, resource, action, ...conditions } = check;
      await (role === undefined ? user.require(resource, action, conditions) : user.requireRole(role));
    }
    return { outcome: "ok", subject: user.subject, kept: user.kept };
  } catch (error) {
    if (error instanceof Rejected) return { outcome: "rejected", code: error.code };
    if (error instanceof Denied) return { outcome: "denied", code: error.code };
    if (error instanceof Unavailable) return { outcome: "unavailable" };
    throw error;
  }
}

const print = (message) => process.stdout.write(`${JSON.stringify(message)}\n`);

createInterface({ input: process.stdin })
  .on("line", async (line) => {
    const request = JSON.parse(line);
    print({ id: request.id, ...(await outcomeOf(request)) });
  })
  .on("close", () => quorate.close());
print({ ready: true });
