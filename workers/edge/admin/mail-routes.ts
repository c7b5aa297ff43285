/** A tenant reads and sends as one of its agents. */
import { z } from "zod";
import { agentAt } from "../../../durable-objects/env.ts";
import { isObject, type JsonObject } from "../../../src/atp/json.ts";
import type { TransferAnswer } from "../../../src/atp/transfer-answer.ts";
import { json } from "../../responses.ts";
import { reading, readMailbox } from "../agent/mailbox-routes.ts";
import { acceptSubmissions } from "../atp/submissions.ts";
import { acceptsCbor } from "../http/encoding.ts";
import { type Route, route } from "../http/route.ts";
import { AGENT_PATH, namedAgent } from "./agent-routes.ts";

const MESSAGES = { path: `${AGENT_PATH}/messages`, access: "tenant" } as const;

const draft = z.looseObject({ to: z.string(), payload: z.custom<JsonObject>(isObject, "Give a JSON object") });

export const tenantMailRoutes: Route[] = [
  route({ ...MESSAGES, method: "GET", summary: "Read an agent's mailbox", query: reading }, (call) =>
    readMailbox(call.env, namedAgent(call), call.query, acceptsCbor(call.c)),
  ),

  route({ ...MESSAGES, method: "POST", summary: "Send as an agent", body: draft, status: 202 }, async (call) => {
    const agent = namedAgent(call);
    // The tenant's credential says plainly that there is no such agent, and the other heeds a suspension.
    await agentAt(call.env, agent).describe(agent.credential);
    const message = { value: call.body as JsonObject, cbor: call.cbor };
    const answers = await acceptSubmissions(call.env, { ...agent, credential: { kind: "vouched" } }, [message]);
    const [{ status, body }] = answers as [TransferAnswer];
    return status === 202 ? body : json(body, status);
  }),
];
