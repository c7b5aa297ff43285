/** `agentpost/client`: the SDK, for any runtime that has fetch and WebCrypto. */
export type { Json, JsonObject } from "../atp/json.ts";
export type { AgentInfo, AgentSummary, SenderPolicy, Status } from "./account.ts";
export { Admin, type AgentSettings, type DomainSettings } from "./admin/admin.ts";
export type * from "./admin/types.ts";
export { Agent } from "./agent.ts";
export type { ConsumeOptions, LeasedMessage, MessageHandler } from "./consuming/consume.ts";
export type { DeadLetter } from "./dead-letters/dead-letters.ts";
export { generateEncryptionKey, publicKeyOf } from "./encryption/keys.ts";
export { AgentpostError, ResponseError } from "./error.ts";
export type { Acknowledgeable, Envelope, Message, Meta } from "./message.ts";
export type * from "./options.ts";
export type { PrivateKey, PublicKey } from "./sealer.ts";
export type { Handler, IncomingRequest } from "./serving/handler.ts";
export type { ServeOptions } from "./serving/serve.ts";
export type { AgentEvent, SubscribeOptions, Subscription } from "./subscriptions/subscription.ts";
export type { Abortable, Connection } from "./transport/transport.ts";
