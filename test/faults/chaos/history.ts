/** What the clients of a run saw, in the order in which they saw it. */
import type { Entry } from "./checker.ts";

/** Every message carries one of these, which survives translation between ATP, ACP and µACP. */
const MARK = /~([\w.-]+)~(\d+)~\w*~/;
const NONCE = /^([\w.-]+)~(\d+)$/;

export class History {
  readonly entries: Entry[] = [];
  /** Copies that have been offered, and have neither arrived nor bounced. */
  readonly open = new Set<string>();
  readonly #finished = new Set<string>();

  /** @param readers The fate that is due at each. */
  offer(source: string, n: number, filler: string, readers: Record<string, "arrives" | "bounces" | "either">) {
    const text = `~${source}~${n}~${filler}~`;
    const flows = Object.entries(readers).map(([reader, fate]) => ({ flow: `${source} > ${reader}`, fate }));
    for (const { flow, fate } of flows) {
      this.entries.push({ what: "offered", flow, n, text, fate });
      this.open.add(`${flow} ${n}`);
    }
    const accepted = () => {
      for (const { flow } of flows) this.entries.push({ what: "accepted", flow, n });
    };
    return { text, nonce: `${source}~${n}`, accepted };
  }

  /** Whatever a reader is given, of any protocol. What has no mark is the provider's own, such as an ACP card. */
  read(reader: string, message: unknown) {
    const [text, source, n] = MARK.exec(JSON.stringify(message)) ?? [];
    if (text) this.#close({ what: "arrived", flow: `${source} > ${reader}`, n: Number(n), text });
  }

  /** A worker has finished a job. Another may finish it again, if this one dies before it acknowledges. */
  finish(pool: string, text: string) {
    const [, source, n] = MARK.exec(text);
    if (this.#finished.has(text)) return;
    this.#finished.add(text);
    this.#close({ what: "arrived", flow: `${source} > ${pool}`, n: Number(n), text, unordered: true });
  }

  /** Gives the entry, whose `until` the caller brings forward when it ends the lease. */
  hold(pool: string, text: string, from: number, until: number) {
    const [, source, n] = MARK.exec(text);
    const entry = { what: "held" as const, flow: `${source} > ${pool}`, n: Number(n), from, until };
    this.entries.push(entry);
    return entry;
  }

  bounce({ original_nonce, recipient, error, detail, may_have_arrived: outcomeUnknown = false }) {
    const [, source = original_nonce, n = 0] = NONCE.exec(original_nonce) ?? [];
    const flow = `${source} > ${recipient}`;
    this.#close({ what: "bounced", flow, n: Number(n), detail: `${error}: ${detail}`, outcomeUnknown });
  }

  number(log: string, number: number) {
    this.entries.push({ what: "numbered", log, number });
  }

  #close(entry: Entry & { flow: string; n: number }) {
    this.entries.push(entry);
    this.open.delete(`${entry.flow} ${entry.n}`);
  }
}
