/** The parties that most tests need, made anew for each test. Alice and Bob each have a tenant of their own. */
import { beforeEach } from "vitest";
import { Peer } from "./internet.ts";
import { createAgent } from "./provider.ts";

export let alice;
/** Alice's. */
export let tenant;
export let bob;
export let peer;

/** Call it at the top of a file, with those of "alice", "bob" and "peer" that its tests use. */
export function cast(...roles) {
  beforeEach(async () => {
    alice = roles.includes("alice") ? await createAgent("alice") : undefined;
    tenant = alice?.tenant;
    bob = roles.includes("bob") ? await createAgent("bob") : undefined;
    peer = roles.includes("peer") ? await Peer.create() : undefined;
  });
}

/** For a test whose peer must differ from the usual one. */
export async function recastPeer(options) {
  peer = await Peer.create(options);
}

/** The payloads in a mailbox to which only the postmaster writes. */
export const bounces = async (agent = alice) => (await agent.inbox()).map(({ payload }) => payload);
export const statusOf = async (nonce) => (await alice.sent(nonce)).status;
export const toBob = (fields, signature) => peer.sign({ to: bob.address, ...fields }, signature);
