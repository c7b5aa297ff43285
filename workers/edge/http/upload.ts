/** Receives a body that may be large or slow. It is charged as it arrives, and has only so long to do so. */
import type { Bytes } from "../../../src/bytes.ts";
import { Refusal } from "../../../src/errors.ts";
import { SECOND } from "../../../src/time.ts";
import { FREE_BYTES, type Hold } from "./hold.ts";

/** In seconds. A stranger's is under the 20 that we allow a peer for a whole transfer. */
const TIME_LIMIT = { stranger: 15, credentialed: 120, silence: 10 };
/** An upload has stalled if a second brings less than this part of the memory that it holds. */
const FAIR_PROGRESS = 1 / 16;

function tooSlow(): Refusal {
  const detail = "The body arrived too slowly, and the server did not act on it. Send it again, or in smaller parts.";
  return new Refusal("UNAVAILABLE", detail, { retry_after: 2, stored: false });
}

class Upload {
  readonly #hold: Hold;
  readonly #limit: number;
  /** NaN if no length is declared. */
  readonly #declared: number;
  /** One buffer, because a list of chunks would cost a hundred bytes for each byte that is sent alone. */
  #buffer: Bytes = new Uint8Array();
  #length = 0;
  /** Once this is set, what arrives is discarded. A client that is answered in mid-upload may see only a reset. */
  #refusal: Refusal | undefined;
  #seconds = 0;
  #lengthASecondAgo = 0;
  #silentSeconds = 0;

  constructor(hold: Hold, declared: number, limit: number) {
    this.#hold = hold;
    this.#declared = declared;
    this.#limit = limit;
  }

  async receive(body: ReadableStream<Uint8Array>, tooLarge: () => Refusal): Promise<Bytes> {
    if (this.#declared > this.#limit) this.#refuse(tooLarge());
    else if (this.#declared > 0) await this.#hold.expect(this.#declared).catch(() => this.#refuse(this.#hold.noRoom()));
    let timer: ReturnType<typeof setTimeout> | null = null;
    const outOfTime = new Promise<void>((resolve) => {
      const tick = (): void => {
        if (timer !== null) clearTimeout(timer);
        if (this.#mayTakeAnotherSecond()) timer = setTimeout(tick, SECOND);
        else resolve();
      };
      timer = setTimeout(tick, SECOND);
    });
    try {
      await Promise.race([this.#readAll(body.getReader({ mode: "byob" })), outOfTime]);
    } finally {
      clearTimeout(timer);
      this.#hold.onUploaded();
    }
    if (this.#length > this.#limit) throw tooLarge();
    if (this.#refusal) throw this.#refusal;
    return this.#length === this.#buffer.length ? this.#buffer : this.#buffer.slice(0, this.#length);
  }

  #refuse(refusal: Refusal): void {
    this.#refusal ??= refusal;
    this.#buffer = new Uint8Array();
    this.#hold.release();
  }

  #mayTakeAnotherSecond(): boolean {
    const allowed = this.#hold.hasCredential ? TIME_LIMIT.credentialed : TIME_LIMIT.stranger;
    const silence = this.#refusal ? 1 : TIME_LIMIT.silence;
    if (++this.#seconds >= allowed || this.#silentSeconds++ >= silence) {
      this.#refuse(tooSlow());
      return false;
    }
    const hasStalled = this.#length - this.#lengthASecondAgo < FAIR_PROGRESS * this.#buffer.length;
    this.#lengthASecondAgo = this.#length;
    this.#hold.onProgress(hasStalled ? () => this.#refuse(tooSlow()) : undefined);
    if (!this.#refusal && !this.#hold.mayBeSlow()) this.#refuse(this.#hold.noRoom());
    return true;
  }

  async #readAll(reader: ReadableStreamBYOBReader): Promise<void> {
    // Every read fills the same memory, so that a body which is discarded leaves no garbage.
    let next = await reader.read(new Uint8Array(FREE_BYTES));
    for (; !next.done; next = await reader.read(new Uint8Array(next.value.buffer))) {
      const at = this.#length;
      this.#length += next.value.length;
      this.#silentSeconds = 0;
      if (this.#length > this.#limit) return reader.cancel();
      if (!this.#refusal && this.#length > this.#buffer.length) await this.#grow();
      if (!this.#refusal) this.#buffer.set(next.value, at);
    }
  }

  async #grow(): Promise<void> {
    const most = this.#declared >= this.#length ? this.#declared : this.#limit;
    const size = Math.min(most, Math.max(this.#length, 2 * this.#buffer.length, FREE_BYTES));
    await this.#hold.resize(size).catch(() => this.#refuse(this.#hold.noRoom()));
    if (this.#refusal) return;
    const larger = new Uint8Array(size);
    larger.set(this.#buffer);
    this.#buffer = larger;
  }
}

/** The body as it was sent, of at most `limit` bytes whatever the client declares. */
export async function receiveBody(
  request: Request,
  hold: Hold,
  limit: number,
  tooLarge: () => Refusal,
): Promise<Bytes> {
  const declared = Number(request.headers.get("Content-Length") ?? Number.NaN);
  if (declared <= Math.min(limit, FREE_BYTES)) return new Uint8Array(await request.arrayBuffer());
  return request.body ? new Upload(hold, declared, limit).receive(request.body, tooLarge) : new Uint8Array();
}
