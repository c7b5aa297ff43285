/** What the other features know of end-to-end encryption. */
import type { Delivery, Draft, Message } from "./message.ts";
import type { Call } from "./transport/transport.ts";

/** A JWK on P-256 or X25519. */
export interface PublicKey {
  kty: string;
  crv: string;
  x: string;
  y?: string;
}

export interface PrivateKey extends PublicKey {
  d: string;
}

export interface Sealer {
  /** @param replyKey For a request: the key to which its response must be sealed. */
  seal(draft: Draft, key: PublicKey, call: Call, replyKey?: PublicKey): Promise<Draft>;
  /** Takes any mail, sealed or not. */
  open(delivery: Delivery): Promise<{ message: Message; replyKey: PublicKey | undefined }>;
}
