/** Typed clients and models write null for a field that they do not use, and an empty parameter in a query. */
import type { z } from "zod";

type Path = readonly PropertyKey[];
type Holder = Record<PropertyKey, unknown>;

/** A schema reports what is behind a pipe only once the step before it has passed. */
const MAX_ROUNDS = 4;

export function isNull(value: unknown): boolean {
  return value === null;
}

export function isBlankParameter(value: unknown): boolean {
  return value === "" || value === "null";
}

function refusedPaths(issues: readonly z.core.$ZodIssue[], above: Path = []): Path[] {
  return issues.flatMap((issue) => {
    const path = [...above, ...issue.path];
    return [path, ...(issue.code === "invalid_union" ? refusedPaths(issue.errors.flat(), path) : [])];
  });
}

function member(holder: unknown, key: PropertyKey): unknown {
  const holds = typeof holder === "object" && holder !== null && Object.hasOwn(holder, key);
  return holds ? (holder as Holder)[key] : undefined;
}

/**
 * Parses as if each blank field that the schema refuses had been left out. So null stays wherever the schema takes
 * it, as in `password: null` or an event's data. An item of an array, or a field of unknown name, is still refused.
 */
export function parseWithoutBlanks<Output>(
  parse: (value: unknown) => z.ZodSafeParseResult<Output>,
  given: unknown,
  isBlank: (value: unknown) => boolean,
): z.ZodSafeParseResult<Output> {
  let value = given;
  let result = parse(value);
  for (let round = 0; !result.success && round < MAX_ROUNDS; round++) {
    const blanks = refusedPaths(result.error.issues).filter(
      (path) => typeof path.at(-1) === "string" && isBlank(path.reduce(member, value)),
    );
    if (blanks.length === 0) break;
    if (value === given) value = structuredClone(given);
    for (const path of blanks) delete (path.slice(0, -1).reduce(member, value) as Holder)[path.at(-1) as string];
    result = parse(value);
  }
  return result;
}
