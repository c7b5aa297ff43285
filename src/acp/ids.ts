import { randomBytes, toHex } from "../bytes.ts";

/** Such as `msg_` and 16 hexadecimal digits (ACP §1.3). */
export function newId(prefix: string): string {
  return `${prefix}_${toHex(randomBytes(8))}`;
}
