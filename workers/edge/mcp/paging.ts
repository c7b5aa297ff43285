/** Fits mail into one result, and tells the model what the result leaves out. */
import type { StoredMessage } from "../../../src/atp/stored-message.ts";
import { bytesOf, type Extent, type Shown, shown, UNTRUSTED } from "./untrusted.ts";

/**
 * Clients refuse a result of over 25,000 tokens. No token is shorter than a byte, so `bytes` fits in any script, with
 * room for the fields around the messages. Text in a script of several bytes to a character has far fewer tokens than
 * bytes, so one message may take more if that spares it a cut.
 */
export const USUAL: Extent = { characters: 20_000, bytes: 22_000, bytesIfWhole: 40_000 };

/** A caller that gives a size gets what it asks for, whether or not that fits. */
export function extentOf(characters = USUAL.characters): Extent {
  return { characters, bytes: Infinity, bytesIfWhole: Infinity };
}

/** The first message, and as many more as fit. */
export function pageOf(messages: StoredMessage[], extent: Extent): Shown[] {
  const page: Shown[] = [];
  let bytes = 0;
  for (const message of messages) {
    const item = shown(message, extent);
    bytes += bytesOf(item) + 1;
    if (bytes > extent.bytes && page.length > 0) break;
    page.push(item);
  }
  return page;
}

/**
 * What goes before the messages in a result. Acknowledging through an id covers every earlier one, so it names any message
 * up to the last one here that is not shown in full.
 * @param handled The id up to which nothing earlier is left to read.
 */
export function notesOn(page: Shown[], handled: number): { notice: string; before_acknowledging?: string } {
  const [first] = page;
  const cut = page.find(({ next_offset }) => next_offset !== undefined);
  const warnings = [
    first &&
      first.id > handled + 1 &&
      `Earlier mail, from id ${handled + 1}, is not shown here, and acknowledging through ${first.id} covers it too. If you have not read it, call read_inbox with no after_id.`,
    cut &&
      `Each message with a next_offset is cut short. Read the rest of it first, starting with read_message {"id": ${cut.id}, "offset": ${cut.next_offset}}.`,
  ].filter(Boolean);
  return { notice: UNTRUSTED, ...(warnings.length > 0 && { before_acknowledging: warnings.join(" ") }) };
}
