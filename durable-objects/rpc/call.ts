/** How objects are called. A refusal crosses RPC as data, because an exception would break the stub. */
import { messageOf, type Problem, Refusal } from "../../src/errors.ts";
import { log } from "../../src/provider/log.ts";

export type Reply<Value> = { value: Value } | { problem: Problem };

/** Any fault but a refusal means that we cannot say what was stored, so the caller is told to try again. */
export function problemOf(error: unknown): Problem {
  if (error instanceof Refusal) return error.problem;
  log("error", "unavailable", { cause: messageOf(error) });
  const detail =
    "Storage is unavailable for the moment. Try again; with the same nonce, that cannot make a second copy.";
  return { error: "UNAVAILABLE", detail, retry_after: 1 };
}

/** Runs the work of an entry point, or of one item in a list. */
export async function reply<Value>(work: () => Value | Promise<Value>): Promise<Reply<Value>> {
  try {
    return { value: await work() };
  } catch (error) {
    return { problem: problemOf(error) };
  }
}

export function unwrap<Value>(answer: Reply<Value>): Value {
  if ("problem" in answer) throw Refusal.from(answer.problem);
  return answer.value;
}

/** An object as its callers see it: each entry point gives its value or throws a Refusal. */
export type Remote<Target> = {
  [Name in keyof Target]: Target[Name] extends (...args: infer Args) => Promise<Reply<infer Value>>
    ? (...args: Args) => Promise<Value>
    : never;
};

type Stub = Record<string, (...args: unknown[]) => Promise<unknown>>;

function isRetryable(error: unknown): boolean {
  const flags = error as { retryable?: boolean; overloaded?: boolean } | undefined;
  return flags?.retryable === true && flags.overloaded !== true;
}

/** One call, on a new stub, since a fault breaks the one before. */
export async function callObject<Result>(
  namespace: DurableObjectNamespace,
  name: string,
  method: string,
  args: unknown[],
  mayRetry: boolean,
): Promise<Result> {
  try {
    return (await (namespace.getByName(name) as unknown as Stub)[method]?.(...args)) as Result;
  } catch (error) {
    if (mayRetry && isRetryable(error)) return callObject(namespace, name, method, args, false);
    throw Refusal.from(problemOf(error));
  }
}

/** @param idempotent The entry points that may be called again when the platform says that a fault is passing. */
export function remote<Target>(
  namespace: DurableObjectNamespace,
  name: string,
  idempotent: readonly (keyof Target)[],
): Remote<Target> {
  const call = (method: string, args: unknown[], mayRetry: boolean): Promise<unknown> =>
    callObject<Reply<unknown>>(namespace, name, method, args, mayRetry).then(unwrap);
  return new Proxy({} as Remote<Target>, {
    get: (_target, method: string) =>
      method === "then"
        ? undefined
        : (...args: unknown[]) => call(method, args, idempotent.includes(method as keyof Target)),
  });
}
