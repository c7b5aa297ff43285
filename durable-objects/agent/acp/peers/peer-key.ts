/** A peer is known by its address, or by `room:` and the room's key. */
const ROOM_PREFIX = "room:";

export function keyOfRoom(roomKey: string): string {
  return ROOM_PREFIX + roomKey;
}

/** The room's own key, if the peer is a room. */
export function roomIn(key: string): string | undefined {
  return key.startsWith(ROOM_PREFIX) ? key.slice(ROOM_PREFIX.length) : undefined;
}
