/** Why a mailbox may refuse verified mail: a replay, its policy, a feature's rule, or a lack of room. */
import type { Inbound, Mail } from "../../../src/atp/mail.ts";
import type { Problem } from "../../../src/errors.ts";
import { Refusal } from "../../../src/errors.ts";
import { permits } from "../../../src/provider/sender-policy.ts";
import type { Profile } from "../../tenant/profile.ts";
import type { Account } from "../account/account.ts";
import type { Hooks, Interceptor } from "../feature.ts";
import { checkMailboxRoom } from "../quota/capacity.ts";
import type { Mailbox } from "./mailbox.ts";
import type { Nonces } from "./nonces.ts";
import { replayAgainst } from "./tombstone.ts";

interface Parts {
  account: Account;
  mailbox: Mailbox;
  nonces: Nonces;
  hooks: Pick<Hooks, "checkIncoming">;
}

export class Admission {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Throws unless the mail is welcome and fits. Gives the interceptor of a feature that takes it instead. */
  check(profile: Profile, { mail, signedHere }: Inbound): Interceptor | undefined {
    const { account, mailbox, hooks } = this.#parts;
    const { address } = account;
    const { tombstone } = account.record;
    const inherited = tombstone && !signedHere && replayAgainst(tombstone, mail, Date.now());
    if (inherited) throw Refusal.from(this.replayOf(mail) ?? inherited);
    if (!account.isActive || profile.status === "suspended") {
      throw new Refusal("RECIPIENT_SUSPENDED", `${address.text} is suspended and takes no mail.`);
    }
    if (!permits(profile.policy, mail.sender) || !permits(account.record.policy, mail.sender)) {
      throw new Refusal("SENDER_BLOCKED", `${address.text} does not take mail from ${mail.sender}.`);
    }
    const interceptor = hooks.checkIncoming(mail);
    if (interceptor?.needsRoom ?? true) checkMailboxRoom(mailbox, address, profile.limits, mail);
    return interceptor;
  }

  /** The answer to a replay, if the mail is one. */
  replayOf(mail: Mail): Problem | undefined {
    const digest = this.#parts.nonces.find(mail.sender, mail.nonce, Date.now())?.digest;
    if (digest === undefined) return undefined;
    const stored = digest === mail.digest;
    const detail = stored
      ? "This message was stored before. Do not send it again."
      : "This sender has used this nonce for other content. Send it with a new nonce.";
    return { error: "REPLAY_DETECTED", detail, stored };
  }

  checkReplay(mail: Mail): void {
    const replay = this.replayOf(mail);
    if (replay) throw Refusal.from(replay);
  }
}
