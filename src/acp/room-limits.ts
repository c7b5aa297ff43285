import { SECOND } from "../time.ts";

export const MAX_MEMBERS = 100;
/** How long a room keeps the address that one node has announced for another to dial. */
export const ANNOUNCEMENT_LIFETIME = 30 * SECOND;
export const MAX_ROOMS_OF_ONE_CREATOR = 2000;
