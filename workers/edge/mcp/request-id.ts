/** Finds whom to answer in a call that cannot be parsed. */

const ID_MEMBER =
  /^"id"\s*:\s*(-?(?:0|[1-9]\d*)(?:\.\d+)?|"(?:[ !#-[\]-\uffff]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*")\s*[,}]/;
const LONGEST_MEMBER = 1024;

/** The outermost object's `id`, as the JSON text that the client wrote. */
export function requestIdIn(body: Uint8Array): string | undefined {
  const text = new TextDecoder().decode(body);
  let depth = 0;
  let inString = false;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (inString) {
      if (character === "\\") at++;
      else inString = character !== '"';
    } else if (character === '"') {
      const id = depth === 1 && text.startsWith('"id"', at) && ID_MEMBER.exec(text.slice(at, at + LONGEST_MEMBER));
      if (id) return id[1];
      inString = true;
    } else if (character === "{" || character === "[") depth++;
    else if (character === "}" || character === "]") depth--;
  }
  return undefined;
}
