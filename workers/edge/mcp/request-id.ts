/** Finds whom to answer in a call that cannot be parsed. */

const ID_MEMBER =
  /^"id"\s*:\s*(null|-?(?:0|[1-9]\d*)(?:\.\d+)?|"(?:[ !#-[\]-\uffff]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*")\s*[,}]/;
const LONGEST_MEMBER = 1024;
/** The library's limit. */
const MAX_BATCH_CALLS = 100;

/** The `id` of each object at a depth, as the JSON text that the client wrote. */
function* idsAt(text: string, wanted: number): Generator<string, void> {
  let depth = 0;
  let inString = false;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (inString) {
      if (character === "\\") at++;
      else inString = character !== '"';
    } else if (character === '"') {
      const id = depth === wanted && text.startsWith('"id"', at) && ID_MEMBER.exec(text.slice(at, at + LONGEST_MEMBER));
      if (id) yield id[1] as string;
      inString = true;
    } else if (character === "{" || character === "[") depth++;
    else if (character === "}" || character === "]") depth--;
  }
}

/** A batch of too many calls has none to answer. */
export function requestIdsIn(body: Uint8Array): { ids: string[]; isBatch: boolean } {
  const text = new TextDecoder().decode(body);
  const isBatch = /^\s*\[/.test(text);
  const ids: string[] = [];
  for (const id of idsAt(text, isBatch ? 2 : 1)) {
    if (ids.push(id) > MAX_BATCH_CALLS) return { ids: [], isBatch };
    if (!isBatch) break;
  }
  return { ids, isBatch };
}
