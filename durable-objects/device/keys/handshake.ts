/** Turns a finished EDHOC handshake into an OSCORE context (RFC 9528, appendix A.1). */
import type { Bytes } from "../../../src/bytes.ts";
import { refersTo } from "../../../src/coap/edhoc/credential.ts";
import { acceptMessage3, identifyInitiator, type ResponderState } from "../../../src/coap/edhoc/responder.ts";
import { CoapError } from "../../../src/coap/error.ts";
import { Refusal } from "../../../src/errors.ts";
import { contextName } from "../../../src/muacp/device-names.ts";
import type { Account } from "../account/account.ts";
import type { Spend } from "../account/rate-limit.ts";
import type { Sockets } from "../connection/sockets.ts";
import type { Contexts } from "./contexts.ts";
import { credentialOf } from "./credential.ts";
import type { Keyring } from "./keyring.ts";
import type { LastFailure } from "./last-failure.ts";

const HANDSHAKES_PER_MINUTE = 12;

interface Parts {
  account: Account;
  keyring: Keyring;
  contexts: Contexts;
  lastFailure: LastFailure;
  sockets: Sockets;
  spend: Spend;
}

type Verified = ReturnType<typeof acceptMessage3> & { generation: number };

function verify({ account, lastFailure }: Parts, handshake: ResponderState, message3: Bytes): Verified {
  const reference = identifyInitiator(handshake, message3);
  for (const { generation, credential: hex } of account.record.keys) {
    const credential = hex === undefined ? undefined : credentialOf(hex);
    if (!credential || !refersTo(reference, credential)) continue;
    try {
      return { generation, ...acceptMessage3(handshake, message3, credential) };
    } catch (error) {
      if (!(error instanceof CoapError)) throw error;
    }
  }
  lastFailure.record({ code: "HANDSHAKE_FAILED", detail: "EDHOC message 3 named the device and did not verify." });
  throw new Refusal("UNAUTHORIZED", "The credential is unknown, or message 3 does not verify.");
}

/** Gives message 4. The context in use stays beside the new one, since a handshake alone displaces nobody. */
export async function finishHandshake(parts: Parts, handshake: ResponderState, message3: Bytes): Promise<Bytes> {
  const { keyring, contexts, sockets, spend } = parts;
  const { generation, material, message4 } = verify(parts, handshake, message3);
  spend("handshakes", HANDSHAKES_PER_MINUTE);
  const name = contextName({ kid: material.recipientId });
  await keyring.acquire(name);
  contexts.add(name, generation, await contexts.seal(name, material));
  const kept = [name, sockets.live()?.context];
  for (const row of contexts.all()) {
    if (row.name.startsWith("session/") && !kept.includes(row.name)) contexts.remove(row.name);
  }
  await keyring.retireUnused();
  return message4;
}
