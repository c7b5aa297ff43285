import { z } from "zod";
import { ATP_PATH } from "../../../src/atp/capabilities.ts";
import { MAX_BATCH_BYTES, MAX_ID_LENGTH, MAX_MESSAGE_BYTES } from "../../../src/atp/envelope.ts";
import { batchTooLarge, type Incoming, readBatch, readIncoming } from "../../../src/atp/incoming.ts";
import { isObject } from "../../../src/atp/json.ts";
import { tooLarge } from "../../../src/atp/mail.ts";
import type { TransferAnswer } from "../../../src/atp/transfer-answer.ts";
import { Refusal } from "../../../src/errors.ts";
import { SECOND } from "../../../src/time.ts";
import { json } from "../../responses.ts";
import { messageResponse } from "../agent/mail-views.ts";
import { isCbor, readBytes } from "../http/body.ts";
import { agentCaller } from "../http/callers.ts";
import type { EdgeContext } from "../http/context.ts";
import { acceptsCbor } from "../http/encoding.ts";
import { releaseHold } from "../http/hold.ts";
import { type Route, route } from "../http/route.ts";
import { waitSeconds } from "../http/schemas.ts";
import { responseTo } from "./await-response.ts";
import { DnsWait } from "./dns-wait.ts";
import { whileBusy } from "./load.ts";
import { acceptSubmissions } from "./submissions.ts";
import { acceptTransfers } from "./transfers.ts";

function accept(c: EdgeContext, items: Incoming[]): Promise<TransferAnswer[]> {
  return whileBusy(async () =>
    c.req.header("Authorization") === undefined
      ? acceptTransfers(c, items)
      : acceptSubmissions(c.env, await agentCaller(c), items, new DnsWait(c)),
  );
}

function nonceOf(item: unknown): string | null {
  return isObject(item) && typeof item.nonce === "string" && item.nonce.length <= MAX_ID_LENGTH ? item.nonce : null;
}

/** A server gets no response here, since anyone who has seen a signed message can send it again. */
async function ask(c: EdgeContext, item: Incoming, wait: number): Promise<Response> {
  const caller = await agentCaller(c);
  if (isObject(item.value) && item.value.type !== "request") {
    throw new Refusal("INVALID_REQUEST", 'Only a request has a response to wait for. Add "type": "request".');
  }
  const until = Date.now() + wait * SECOND;
  const answers = await whileBusy(() => acceptSubmissions(c.env, caller, [item], new DnsWait(c)));
  const [{ status, body }] = answers as [TransferAnswer];
  if (status !== 202) return json(body, status);
  releaseHold(c);
  return messageResponse(await responseTo(c.env, caller, String(body.nonce), until), acceptsCbor(c));
}

export const sendRoutes: Route[] = [
  route(
    {
      method: "POST",
      path: `${ATP_PATH}/message`,
      summary: "Submit a message as an agent, or transfer a signed one as a server",
      access: "public",
      query: z.object({ wait: waitSeconds }),
      status: 202,
    },
    async ({ c, query }) => {
      const bytes = await readBytes(c, MAX_MESSAGE_BYTES, () => tooLarge("The body"));
      const item = readIncoming(bytes, isCbor(c.req.raw));
      if (query.wait > 0 && c.req.header("Authorization") !== undefined) return ask(c, item, query.wait);
      const [answer] = (await accept(c, [item])) as [TransferAnswer];
      return json(answer.body, answer.status);
    },
  ),

  route(
    { method: "POST", path: `${ATP_PATH}/batch`, summary: "Submit or transfer up to 100 messages", access: "public" },
    async ({ c }) => {
      const items = readBatch(await readBytes(c, MAX_BATCH_BYTES, batchTooLarge), isCbor(c.req.raw));
      const answers = await accept(c, items);
      return {
        results: answers.map(({ status, body }, index) => ({ nonce: nonceOf(items[index]?.value), ...body, status })),
      };
    },
  ),
];
