/** One socket's side of EDHOC. It holds one handshake at a time, and stores nothing until message 3 has verified. */
import { type BridgeEnv, bridgeSettings, deviceAt, deviceNameAt } from "../../durable-objects/bridge-env.ts";
import { responderIdentity } from "../../durable-objects/rpc/responder-identity.ts";
import { type Bytes, randomBytes, toHex } from "../../src/bytes.ts";
import { generatePrivateKey } from "../../src/coap/edhoc/credential.ts";
import { answerMessage1, identifyInitiator, type ResponderState } from "../../src/coap/edhoc/responder.ts";
import { Refusal } from "../../src/errors.ts";
import { credentialName } from "../../src/muacp/device-names.ts";
import { RateBuckets } from "../../src/provider/rate.ts";
import { SECOND } from "../../src/time.ts";
import type { UnverifiedSlot } from "./admission.ts";

const PER_MINUTE = 4;
const LIFETIME = 30 * SECOND;
/** It becomes the device's Sender ID, and names the context on a later socket. This is the most that OSCORE allows. */
const CONNECTION_ID_BYTES = 7;

export class Handshakes {
  readonly #env: BridgeEnv;
  readonly #slot: UnverifiedSlot;
  readonly #rates = new RateBuckets();
  #open: { state: ResponderState; until: number } | undefined;
  #finished: string | undefined;

  constructor(env: BridgeEnv, slot: UnverifiedSlot) {
    this.#env = env;
    this.#slot = slot;
  }

  /** Gives message 2. */
  async begin(message1: Bytes): Promise<Bytes> {
    this.#rates.spend("handshakes", PER_MINUTE, Date.now(), "handshakes on one connection");
    if (bridgeSettings(this.#env).rateLimits) this.#slot.spendHandshake();
    const fresh = { ephemeralKey: generatePrivateKey(randomBytes), connectionId: randomBytes(CONNECTION_ID_BYTES) };
    const { message2, state } = answerMessage1(message1, await responderIdentity(this.#env), fresh);
    this.#open = { state, until: Date.now() + LIFETIME };
    return message2;
  }

  /** A client repeats message 3 in its combined requests until the first of them is answered. */
  hasFinished(connectionId: Bytes): boolean {
    return this.#finished === toHex(connectionId);
  }

  /** Gives message 4. */
  async finish(connectionId: Bytes, message3: Bytes): Promise<Bytes> {
    const open = this.#open;
    if (!open || open.until <= Date.now() || toHex(open.state.connectionId) !== toHex(connectionId)) {
      throw new Refusal("UNAUTHORIZED", "No handshake is open under this connection identifier.");
    }
    // A second success would restart the replay window under the same keys.
    this.#open = undefined;
    const device = await deviceNameAt(this.#env, credentialName(identifyInitiator(open.state, message3))).resolve();
    if (!device) throw new Refusal("UNAUTHORIZED", "The credential is unknown, or message 3 does not verify.");
    const message4 = await deviceAt(this.#env, device).finishHandshake(open.state, message3);
    this.#finished = toHex(connectionId);
    return message4;
  }
}
