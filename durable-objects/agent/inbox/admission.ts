/** Why a mailbox may refuse verified mail: a replay, its policy, a feature's rule, or a lack of room. */
import type { Inbound, Mail } from "../../../src/atp/mail.ts";
import { nameOf } from "../../../src/atp/mail.ts";
import type { Problem } from "../../../src/errors.ts";
import { Refusal } from "../../../src/errors.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { isOwn } from "../../../src/provider/parties.ts";
import { permits } from "../../../src/provider/sender-policy.ts";
import type { Profile } from "../../tenant/profile.ts";
import type { Account } from "../account/account.ts";
import type { Hooks, Interceptor } from "../feature.ts";
import type { Sent } from "../outbox/sent.ts";
import type { Capacity } from "../quota/capacity.ts";
import type { Charge } from "../quota/ledger.ts";
import { recordBytes } from "../quota/records.ts";
import type { Nonces } from "./nonces.ts";
import { replayAgainst } from "./tombstone.ts";

interface Parts {
  account: Account;
  capacity: Capacity;
  sent: Sent;
  nonces: Nonces;
  hooks: Pick<Hooks, "checkIncoming" | "bytesFor">;
}

/** What is to be done with mail that is welcome. */
export interface Admitted {
  /** Of a feature that takes it in place of the mailbox. */
  interceptor: Interceptor | undefined;
  charge: Charge;
}

export class Admission {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** The sender, except that an agent is charged for what it has asked a colleague for. */
  #partyFor({ sender, type, inReplyTo }: Mail): Party {
    const { account, sent } = this.#parts;
    const party = account.partyOf(sender);
    if (!isOwn(party)) return party;
    const isFirstResponse = inReplyTo !== undefined && sent.find(inReplyTo, Date.now())?.responseId === null;
    return type === "event" || isFirstResponse ? account.party : party;
  }

  /** Throws unless the mail is welcome and fits the mailbox. */
  check(profile: Profile, inbound: Inbound): Admitted {
    const { mail, signedHere, chargedTo } = inbound;
    const { account, capacity, hooks } = this.#parts;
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
    // What a colleague forwards for an outsider stays that outsider's.
    const party = chargedTo && !isOwn(chargedTo) ? chargedTo : this.#partyFor(mail);
    if (interceptor?.needsRoom ?? true) capacity.checkMailbox(profile.limits, party, mail.size, profile.chosen);
    const nonce = interceptor?.idempotent ? 0 : recordBytes(mail.nonce, [mail.sender]);
    const bytes = nonce + (interceptor ? interceptor.bytes : mail.size + hooks.bytesFor(mail));
    if (chargedTo !== party) return { interceptor, charge: { party, bytes } };
    const overdraft = { kind: "move", from: nameOf(mail.sender) } as const;
    return {
      interceptor,
      charge: { party, bytes, overdraft, onOverdrawn: () => Object.assign(inbound, { overdrawn: true }) },
    };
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
