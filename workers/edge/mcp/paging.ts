/** Fits mail into one result, and tells the model what the result leaves out. */
import type { StoredMessage } from "../../../src/atp/stored-message.ts";
import { bytesOf, type Extent, type Shown, shown, UNTRUSTED } from "./untrusted.ts";

/**
 * Clients refuse a result of over 25,000 tokens. No token is shorter than a byte, so this holds in any script and for
 * any encoding, and leaves room for the fields around the messages.
 */
const PAGE_BYTES = 22_000;
export const USUAL: Extent = { characters: 20_000, bytes: PAGE_BYTES };

/** The first message, and as many more as fit. A caller that asks for more than the usual characters gets them. */
export function pageOf(messages: StoredMessage[], characters: number): Shown[] {
  const extent = { characters, bytes: characters > USUAL.characters ? Infinity : USUAL.bytes };
  const page: Shown[] = [];
  let bytes = 0;
  for (const message of messages) {
    const item = shown(message, extent);
    bytes += bytesOf(item) + 1;
    if (bytes > PAGE_BYTES && page.length > 0) break;
    page.push(item);
  }
  return page;
}

/**
 * What goes before the messages in a result. Acknowledging an id covers every earlier one, so it names any message
 * up to the last one here that is not shown in full.
 * @param handled The id up to which nothing earlier is left to read.
 */
export function notesOn(page: Shown[], handled: number): { notice: string; before_acknowledging?: string } {
  const [first] = page;
  const cut = page.find(({ next_offset }) => next_offset !== undefined);
  const warnings = [
    first &&
      first.id > handled + 1 &&
      `Earlier mail, from id ${handled + 1}, is not shown here, and acknowledging ${first.id} covers it too. If you have not read it, call read_inbox with no after_id.`,
    cut &&
      `Each message with a next_offset is cut short. Read the rest of it first, starting with read_message {"id": ${cut.id}, "offset": ${cut.next_offset}}.`,
  ].filter(Boolean);
  return { notice: UNTRUSTED, ...(warnings.length > 0 && { before_acknowledging: warnings.join(" ") }) };
}
