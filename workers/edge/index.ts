export { AcpList } from "../../durable-objects/acp-list/acp-list.ts";
export { Agent } from "../../durable-objects/agent/agent.ts";
export { Directory } from "../../durable-objects/directory/directory.ts";
export { Domain } from "../../durable-objects/domain/domain.ts";
export { DomainName } from "../../durable-objects/domain-name/domain-name.ts";
export { Room } from "../../durable-objects/room/room.ts";
export { fastPath as default } from "./fast-path.ts";
