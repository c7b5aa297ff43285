import { execFile } from "node:child_process";
import { MAX_MESSAGE_BYTES } from "../../atp/envelope.ts";
import { type Json, parseJson } from "../../atp/json.ts";
import { utf8 } from "../../bytes.ts";
import type { IncomingRequest } from "../../client/serving/handler.ts";
import { Failure } from "../failure.ts";
import { note } from "../output.ts";

function resultOf(output: string): Json {
  try {
    return parseJson(utf8(output));
  } catch {
    return output.replace(/\r?\n$/, "");
  }
}

/** Runs a program for a request. No shell is involved, and nothing of the request becomes an argument. */
export function runFor(
  { action, from, params, signal }: IncomingRequest,
  [file = "", ...args]: string[],
): Promise<Json> {
  // It works for strangers, so it is not handed the tokens.
  const inherited = Object.entries(process.env).filter(([name]) => !/^AGENTPOST_.*(TOKEN|SECRET)$/.test(name));
  const env = { ...Object.fromEntries(inherited), AGENTPOST_ACTION: action, AGENTPOST_FROM: from };
  return new Promise((resolve, reject) => {
    const child = execFile(file, args, { env, signal, maxBuffer: MAX_MESSAGE_BYTES }, (error, output, errors) => {
      for (const line of errors.split("\n").filter(Boolean)) note(`${file}: ${line}`);
      if (error?.syscall?.startsWith("spawn") && ["ENOENT", "EACCES"].includes(String(error.code))) {
        reject(new Failure(`${file} cannot be run (${error.code}). The request stays in the mailbox.`));
      } else if (error) reject(new Error(`${file} failed (${error.code ?? error.signal}).`));
      else resolve(resultOf(output));
    });
    // A program need not read its input.
    child.stdin?.on("error", () => {}).end(`${JSON.stringify(params)}\n`);
  });
}
