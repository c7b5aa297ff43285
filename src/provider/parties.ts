/** Who is charged for what a tenant stores and sends. Parties are stored, so their spellings must not change. */
import { domainOf, nameOf } from "../atp/mail.ts";
import { registeredDomain } from "./domain-input.ts";
import { type Load, LoadTotals, NO_LOAD, plus } from "./load.ts";

/** One of the tenant's own agents, as `name@`, or an outsider: a registered domain, or an ACP room. */
export type Party = string;

/** The parties whose use of a tenant is too small to count apart. */
const SMALL_OWN: Party = "*@";
const SMALL_OUTSIDERS: Party = "*";

export function agentParty(name: string): Party {
  return `${name}@`;
}

/** Addresses and subdomains cost nothing, so outsiders count by the domain that someone has registered. */
export function partyOf(address: string, ownDomain: string): Party {
  const domain = domainOf(address);
  return domain === ownDomain ? agentParty(nameOf(address)) : registeredDomain(domain);
}

/** Whoever has a room's token can write to it, under any name. */
export function roomParty(roomKey: string): Party {
  return `room ${roomKey.slice(0, 12)}`;
}

/** The logs of all the rooms that one agent, or the tenant itself, has made. Strangers may be writing them. */
export function roomsParty(creator: string | undefined): Party {
  return creator === undefined ? "the tenant's rooms" : `the rooms of ${creator}`;
}

export function isOwn(party: Party): boolean {
  return party.endsWith("@");
}

export function smallParties(own: boolean): Party {
  return own ? SMALL_OWN : SMALL_OUTSIDERS;
}

export function isSmallParties(party: Party): boolean {
  return party === SMALL_OWN || party === SMALL_OUTSIDERS;
}

/** As people read it. */
export function partyName(party: Party, ownDomain: string): string {
  if (isSmallParties(party)) return isOwn(party) ? "other agents" : "other outsiders";
  return isOwn(party) ? party + ownDomain : party;
}

export class PartyLoads extends LoadTotals<Party> {
  /** The sum of all that are not the tenant's own agents. */
  outside: Load = NO_LOAD;

  override add(party: Party, change: Load): void {
    super.add(party, change);
    if (!isOwn(party)) this.outside = plus(this.outside, change);
  }
}
