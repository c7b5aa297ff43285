/** What a page says after an action. An address only picks a sentence, so a link cannot put its own words on a page. */
const OUTCOMES = {
  saved: "Saved.",
  rotated: "A new key is made. It signs as soon as DNS shows it.",
  "key-revoked": "The key is revoked. Peers accept it until they see its new record.",
  "token-revoked": "The token is revoked. What was set up with it still works, and is listed under Access.",
  "agent-deleted": "The agent is deleted.",
  "device-deleted": "The device is deleted.",
  "domain-deleted": "The domain is deleted.",
  "domain-deleting": "The domain is being deleted. The last of its data goes in the background.",
  "room-removed": "The room is removed.",
  forgotten: "The Cloudflare token is forgotten.",
  "dead-letter-retried": "The message is back in the mailbox.",
  "dead-letter-deleted": "The dead letter is deleted.",
  sent: "The message is accepted.",
  retried: "Delivery is being tried again.",
  cancelled: "Cancelled. Each sender gets a bounce.",
};

/** The query of the address that an action leads to. */
export function done(outcome: keyof typeof OUTCOMES): { done: string } {
  return { done: outcome };
}

export function outcomeOf(name = ""): string | undefined {
  return Object.hasOwn(OUTCOMES, name) ? OUTCOMES[name as keyof typeof OUTCOMES] : undefined;
}
