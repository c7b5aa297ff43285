/**
 * A version 7 UUID (RFC 9562): the time, and 74 random bits. Replay caches are sorted by nonce, so a batch of these is
 * written to one page of each, where wholly random ones would touch a page apiece.
 */
export function newNonce(): string {
  const time = Date.now().toString(16).padStart(12, "0");
  return `${time.slice(0, 8)}-${time.slice(8)}-7${crypto.randomUUID().slice(15)}`;
}
