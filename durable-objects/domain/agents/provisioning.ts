/** Creates, changes and deletes a tenant's agents, keeping the `agents` table in step with the Agent objects. */
import { Refusal } from "../../../src/errors.ts";
import { toIso } from "../../../src/time.ts";
import { KeyedTurns } from "../../../src/turns.ts";
import type { AccountChanges, Identity } from "../../agent/account/account.ts";
import type { Agent } from "../../agent/agent.ts";
import type { AgentView, Discarded } from "../../agent/view.ts";
import { agentAt, type Env } from "../../env.ts";
import type { Remote } from "../../rpc/call.ts";
import { endRoomsCreatedBy } from "../../rpc/created-rooms.ts";
import type { Database } from "../../storage/database.ts";
import { checkNotDeleting, checkNotImporting, limitsOf, statusOf } from "../claim/claim.ts";
import type { ClaimStore } from "../claim/store.ts";
import type { Rates } from "../quota/rates.ts";
import type { AgentTable } from "./table.ts";

interface Parts {
  env: Env;
  db: Database;
  claim: ClaimStore;
  agents: AgentTable;
  rates: Rates;
  onAgentsChanged(): void;
}

export interface CreatedAgent {
  address: string;
  token: string;
}

export class Provisioning {
  readonly #parts: Parts;
  /** Changes to one agent wait for each other, since an object takes other calls while it awaits. */
  readonly #turns = new KeyedTurns();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  #agentNamed(name: string): Remote<Agent> {
    return agentAt(this.#parts.env, { claim: this.#parts.claim.current.id, name });
  }

  #addToTable(name: string, createdAt: string): void {
    const { claim, agents, onAgentsChanged } = this.#parts;
    const limit = limitsOf(claim.current).agents;
    if (agents.size >= limit) {
      const detail = `${claim.current.domain} has its limit of ${limit} agents. Delete one, or ask the operator to raise limits.agents.`;
      throw new Refusal("TOO_MANY_AGENTS", detail, { retry_after: 3600 });
    }
    agents.add(name, createdAt);
    onAgentsChanged();
  }

  /**
   * Lists the agent if it is new, and then has `setUp` fill its object. In that order a crash can leave a name to
   * create again, but never an agent unlisted.
   */
  provision<Result>(
    name: string,
    setUp: (agent: Remote<Agent>, identity: Identity) => Promise<Result>,
  ): Promise<Result> {
    return this.#turns.take(name, async () => {
      const { db, claim, agents } = this.#parts;
      checkNotDeleting(claim.current);
      const { id, domain } = claim.current;
      const createdAt = toIso(Date.now());
      if (!agents.has(name)) this.#addToTable(name, createdAt);
      const agent = this.#agentNamed(name);
      const result = await setUp(agent, { claim: id, name, domain, createdAt });
      // The domain's deletion may have passed this name while the agent was being made.
      if (!db.exists || !agents.has(name)) {
        await agent.destroy();
        throw new Refusal("DOMAIN_NOT_ACTIVE", `${domain} is being deleted.`);
      }
      return result;
    });
  }

  create(name: string, password: string | undefined): Promise<CreatedAgent> {
    const claim = this.#parts.claim.current;
    checkNotImporting(claim);
    return this.provision(name, async (agent, identity) => ({
      address: `${name}@${claim.domain}`,
      token: await agent.create(identity, password),
    }));
  }

  /** An agent that a stranger creates. */
  register(name: string, password: string): Promise<CreatedAgent> {
    const claim = this.#parts.claim.current;
    if (!claim.openRegistration || statusOf(claim) !== "active") {
      const detail = `${claim.domain} does not take registrations. Its tenant can create the agent, or set open_registration.`;
      throw new Refusal("REGISTRATION_CLOSED", detail);
    }
    this.#parts.rates.spendRegistration();
    return this.create(name, password);
  }

  update(name: string, changes: AccountChanges): Promise<AgentView> {
    return this.#turns.take(name, async () => {
      const view = await this.#agentNamed(name).update({ kind: "tenant" }, changes);
      this.#parts.agents.setStatus(name, view.status);
      return view;
    });
  }

  delete(name: string): Promise<Discarded> {
    return this.#turns.take(name, async () => {
      const { env, claim, agents, onAgentsChanged } = this.#parts;
      const { id, domain } = claim.current;
      if (!agents.has(name)) throw new Refusal("NOT_FOUND", `${domain} has no agent of that name.`);
      const discarded = await this.#agentNamed(name).destroy();
      // Its tokens worked until now, and may have made a room while it was ending the others.
      await endRoomsCreatedBy(env, { claim: id, name });
      agents.remove(name);
      onAgentsChanged();
      return discarded;
    });
  }
}
