import { type Address, parseAddress } from "../atp/address.ts";
import { messageOf } from "../errors.ts";
import { wrongType } from "./arguments.ts";
import { AgentpostError } from "./error.ts";

/** Normalises an address as the provider will, with the SDK's kind of error. */
export function addressOf(text: unknown, name = "The address"): Address {
  if (typeof text !== "string") throw wrongType(name, "a string such as bot@example.com", text, "INVALID_ADDRESS");
  try {
    return parseAddress(text.trim());
  } catch (error) {
    throw new AgentpostError("INVALID_ADDRESS", messageOf(error));
  }
}
