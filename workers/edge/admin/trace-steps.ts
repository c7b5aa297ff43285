/** Tells what is known of a message as a list of steps. */
import type { RecipientStatus, SentStatus } from "../../../durable-objects/agent/outbox/status.ts";
import type { Step, Trace } from "../../../src/provider/operations.ts";
import type { RefusedMail } from "../../../src/provider/usage.ts";
import { toIso } from "../../../src/time.ts";
import type { Arrival } from "../devices/misses.ts";

export interface Findings {
  nonce: string;
  from: string;
  sent: SentStatus | null;
  arrivals: (Arrival & { to: string })[];
  refusals: RefusedMail[];
}

function attemptStep({ address, status, attempts, error, detail, next_attempt_at, ended_at }: RecipientStatus): Step {
  const tries = `${attempts} ${attempts === 1 ? "attempt" : "attempts"}`;
  const at = ended_at ?? null;
  if (status === "bounced") {
    return { at, step: "bounced", address, ok: false, detail: `Bounced after ${tries}. ${error}: ${detail}` };
  }
  if (status !== "queued") {
    const how = status === "delivered" ? "Delivered" : "Taken by its server, which does not confirm copies,";
    return { at, step: "delivered", address, ok: true, detail: `${how} at attempt ${attempts}.` };
  }
  if (!error) return { at, step: "queued", address, ok: null, detail: "In the outbox, being sent." };
  const why = `Waiting after ${tries}, until ${next_attempt_at}. ${error}: ${detail}`;
  return { at, step: "deferred", address, ok: null, detail: why };
}

function arrivalSteps({ to: address, id, received_at: at, verdicts }: Findings["arrivals"][0]): Step[] {
  const checks = verdicts
    ? `ATS ${verdicts.ats}, ATK ${verdicts.atk}, ${verdicts.dnssec ? "with" : "without"} DNSSEC.`
    : "It passed ATS and ATK.";
  const checked: Step = { at, step: "checked", address, ok: true, detail: checks };
  if (id === 0) return [checked, { at, step: "stored", address, ok: true, detail: "The provider answered it itself." }];
  return [checked, { at, step: "stored", address, ok: true, detail: `Stored in the mailbox with id ${id}.` }];
}

function readingStep({ to: address, acknowledged, dead, device }: Findings["arrivals"][0]): Step {
  if (dead) return { at: null, step: "unread", address, ok: false, detail: "It kept failing, and is a dead letter." };
  if (device) {
    return { at: device.at, step: device.outcome, address, ok: false, detail: `${device.error}: ${device.detail}` };
  }
  return acknowledged
    ? { at: null, step: "acknowledged", address, ok: true, detail: "Its reader has acknowledged it." }
    : { at: null, step: "unread", address, ok: null, detail: "Not acknowledged yet." };
}

function refusalStep({ at, to, error, detail }: RefusedMail): Step {
  return { at: toIso(at), step: "refused", address: to, ok: false, detail: `${error}: ${detail}` };
}

function statusOf({ sent, arrivals }: Findings): Trace["status"] {
  if (sent && sent.status !== "delivered") return sent.status;
  if (!sent && arrivals.length === 0) return "refused";
  for (const outcome of ["undelivered", "unconfirmed"] as const) {
    if (arrivals.some(({ device }) => device?.outcome === outcome)) return outcome;
  }
  const everyEndSeen = arrivals.length >= (sent?.recipients.length ?? 1);
  return everyEndSeen && arrivals.every(({ acknowledged }) => acknowledged) ? "acknowledged" : "delivered";
}

export function traceOf(findings: Findings): Trace & Pick<Findings, "sent" | "arrivals"> {
  const { nonce, from, sent, arrivals, refusals } = findings;
  const steps: Step[] = [];
  if (sent) {
    const detail = "Signed and stored in the outbox.";
    steps.push({ at: sent.created_at, step: "submitted", address: from, ok: true, detail });
  }
  // The sender learns of a delivery once the message is stored, and it is read after that.
  steps.push(...refusals.map(refusalStep), ...arrivals.flatMap(arrivalSteps));
  steps.push(...(sent?.recipients.map(attemptStep) ?? []), ...arrivals.filter(({ id }) => id !== 0).map(readingStep));
  return { nonce, from, status: statusOf(findings), steps, sent, arrivals };
}
