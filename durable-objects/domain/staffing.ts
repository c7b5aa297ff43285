/** Creates, changes and deletes a tenant's agents, keeping the roster in step with the Agent objects. */
import { Refusal } from "../../src/errors.ts";
import type { AccountChanges, Identity } from "../agent/account/account.ts";
import type { Agent } from "../agent/agent.ts";
import type { Imported } from "../agent/transfer/import.ts";
import type { Piece } from "../agent/transfer/piece.ts";
import type { AgentView, Discarded } from "../agent/view.ts";
import { agentAt } from "../env.ts";
import type { Remote } from "../rpc/call.ts";
import { checkNotDeleting, limitsOf } from "./claim.ts";
import type { Tenant } from "./tenant.ts";
import { Turns } from "./turns.ts";

export class Staffing {
  readonly #tenant: Tenant;
  readonly #turns = new Turns();

  constructor(tenant: Tenant) {
    this.#tenant = tenant;
  }

  /** The roster is written first, so a crash can leave a name to create again, but never an agent unlisted. */
  #hire<Made>(name: string, make: (agent: Remote<Agent>, identity: Identity) => Promise<Made>): Promise<Made> {
    return this.#turns.take(name, async () => {
      const { env, roster, claim } = this.#tenant;
      checkNotDeleting(claim);
      const createdAt = new Date(Date.now()).toISOString();
      if (!roster.has(name)) {
        const { agents } = limitsOf(claim);
        if (roster.size >= agents) {
          const detail = `${claim.domain} has its limit of ${agents} agents. Delete one, or ask the operator to raise limits.agents.`;
          throw new Refusal("TOO_MANY_AGENTS", detail, { retry_after: 3600 });
        }
        roster.add(name, createdAt);
        this.#tenant.usage.changed();
      }
      const agent = agentAt(env, { claim: claim.id, name });
      const made = await make(agent, { claim: claim.id, name, domain: claim.domain, createdAt });
      // The domain's deletion may have passed this name while the agent was being made.
      if (!this.#tenant.db.exists || !roster.has(name)) {
        await agent.destroy();
        throw new Refusal("DOMAIN_NOT_ACTIVE", `${claim.domain} is being deleted.`);
      }
      return made;
    });
  }

  create(name: string, password: string | undefined): Promise<{ address: string; token: string }> {
    const { importing, domain } = this.#tenant.claim;
    if (importing) throw new Refusal("CONFLICT", `${domain} is still being imported.`);
    return this.#hire(name, async (agent, identity) => ({
      address: `${name}@${domain}`,
      token: await agent.create(identity, password),
    }));
  }

  import(name: string, piece: Piece): Promise<Imported | undefined> {
    const { roster } = this.#tenant;
    return this.#hire(name, async (agent, identity) => {
      // An agent that begins again holds no storage.
      if (piece.number === 0) roster.lease(name, { needed: 0, wanted: 0, overdraw: false }, 0);
      const imported = await agent.importPiece(identity, piece);
      if (piece.settings) roster.restore(name, piece.settings.status, piece.settings.createdAt);
      return imported;
    });
  }

  update(name: string, changes: AccountChanges): Promise<AgentView> {
    return this.#turns.take(name, async () => {
      const { env, roster, claim } = this.#tenant;
      const view = await agentAt(env, { claim: claim.id, name }).update({ kind: "tenant" }, changes);
      roster.setStatus(name, view.status);
      return view;
    });
  }

  delete(name: string): Promise<Discarded> {
    return this.#turns.take(name, async () => {
      const { env, roster, claim } = this.#tenant;
      if (!roster.has(name)) throw new Refusal("NOT_FOUND", `${claim.domain} has no agent of that name.`);
      const discarded = await agentAt(env, { claim: claim.id, name }).destroy();
      roster.remove(name);
      this.#tenant.usage.changed();
      return discarded;
    });
  }
}
