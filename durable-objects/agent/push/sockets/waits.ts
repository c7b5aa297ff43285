/**
 * Calls that wait for mail. They hold no timer, so the object can hibernate, and then forgets them. When it wakes it
 * answers each with nothing, and the client asks again.
 */
import { z } from "zod";
import type { JsonObject } from "../../../../src/atp/json.ts";
import { Refusal } from "../../../../src/errors.ts";
import { leaseRequest } from "../../../../src/provider/leases.ts";
import { validate } from "../../../../src/validation/validate.ts";
import type { Core } from "../../core.ts";
import type { Waiter } from "../../inbox/leases/dispatcher.ts";
import type { MailboxPage } from "../../inbox/mailbox.ts";
import { attach, attachmentOf, isOpen, Outlet, type Ref } from "./session.ts";

const MAX_WAITS = 100;
/** An attachment holds 2 KB. */
const MAX_REFS_LENGTH = 700;

const readRequest = z.strictObject({
  after_id: z.int().min(0).optional(),
  limit: z.int().min(1).max(1000).default(100),
  wait: z.number().min(0).default(0),
});

/** Ends a wait, with nothing. */
type Cancel = () => void;

type Parts = Pick<Core, "mailbox" | "dispatcher">;

function result(ref: Ref | undefined): object {
  return { type: "result", ...(ref !== undefined && { ref }), status: 200 };
}

export function answerForgottenWaits(socket: WebSocket): void {
  const { waits = [] } = attachmentOf(socket);
  if (waits.length === 0) return;
  attach(socket, { waits: [] });
  for (const ref of waits) new Outlet(socket).sendMessages(result(ref), []);
}

export class Waits {
  readonly #parts: Parts;
  readonly #bySocket = new WeakMap<WebSocket, Map<Ref, Cancel>>();
  readonly #readers = new Set<() => void>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  #of(socket: WebSocket): Map<Ref, Cancel> {
    const waits = this.#bySocket.get(socket) ?? new Map<Ref, Cancel>();
    this.#bySocket.set(socket, waits);
    return waits;
  }

  #checkRoom(socket: WebSocket, ref: Ref | undefined): asserts ref is Ref {
    const waits = this.#of(socket);
    if (ref === undefined || waits.has(ref))
      throw new Refusal("INVALID_FRAME", "A call that waits needs a ref that no other waiting call has.");
    if (waits.size >= MAX_WAITS || [...waits.keys(), ref].join().length > MAX_REFS_LENGTH) {
      const detail = `At most ${MAX_WAITS} calls can wait on one socket, with refs of ${MAX_REFS_LENGTH} characters in all.`;
      throw new Refusal("RATE_LIMITED", detail, { retry_after: 1 });
    }
  }

  #set(socket: WebSocket, ref: Ref, cancel: Cancel | undefined): void {
    const waits = this.#of(socket);
    if (cancel) waits.set(ref, cancel);
    else if (!waits.delete(ref)) return;
    if (isOpen(socket)) attach(socket, { waits: [...waits.keys()] });
  }

  lease(socket: WebSocket, ref: Ref | undefined, fields: JsonObject): void {
    const { dispatcher } = this.#parts;
    const attachment = attachmentOf(socket);
    const outlet = new Outlet(socket, attachment);
    const claim = {
      request: validate(leaseRequest, fields, "The frame"),
      socket: attachment.id,
      since: attachment.openedAt,
    };
    if (claim.request.wait === 0) {
      outlet.sendMessages(result(ref), dispatcher.lease(claim));
      return;
    }
    this.#checkRoom(socket, ref);
    const waiter: Waiter = {
      ...claim,
      isOpen: () => isOpen(socket),
      answer: (leased) => {
        this.#set(socket, ref, undefined);
        outlet.sendMessages(result(ref), leased);
      },
    };
    if (dispatcher.wait(waiter)) this.#set(socket, ref, () => dispatcher.cancel(waiter));
  }

  /** Gives the messages that are not acknowledged. */
  read(socket: WebSocket, ref: Ref | undefined, fields: JsonObject): void {
    const { mailbox } = this.#parts;
    const { after_id, limit, wait } = validate(readRequest, fields, "The frame");
    const read = (after: number | undefined): MailboxPage =>
      mailbox.read(after, limit, { unreadThrough: Number.MAX_SAFE_INTEGER });
    const answer = ({ messages, lastId, missed }: MailboxPage): void =>
      new Outlet(socket).sendMessages(
        { ...result(ref), last_id: lastId, missed },
        messages.map((message) => [{}, message]),
      );
    const first = read(after_id);
    if (wait === 0 || first.messages.length > 0 || first.missed > 0) {
      answer(first);
      return;
    }
    this.#checkRoom(socket, ref);
    const end = (page: MailboxPage): void => {
      this.#readers.delete(onMail);
      this.#set(socket, ref, undefined);
      answer(page);
    };
    const onMail = (): void => end(isOpen(socket) ? read(first.lastId) : first);
    this.#readers.add(onMail);
    this.#set(socket, ref, () => end(first));
  }

  /** A call that has had its answer is left alone. */
  cancel(socket: WebSocket, ref: Ref | undefined): void {
    if (ref !== undefined) this.#of(socket).get(ref)?.();
  }

  cancelAll(socket: WebSocket): void {
    for (const cancel of this.#of(socket).values()) cancel();
  }

  onMail(): void {
    for (const onMail of this.#readers) onMail();
  }
}
