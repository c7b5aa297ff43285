/** The course of an import: the tenant's settings and keys first, and then its agents, part by part. */
import type { DomainName } from "../../../src/atp/address.ts";
import { Refusal } from "../../../src/errors.ts";
import { damaged } from "../../../src/export/parts.ts";
import { DEFAULT_CEILINGS, type LimitName, type Limits } from "../../../src/provider/limits.ts";
import { seal } from "../../../src/provider/sealing.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import type { Imported } from "../../agent/transfer/import.ts";
import type { Piece } from "../../agent/transfer/piece.ts";
import { sealingPurpose, tenantSecretPurpose } from "../../tenant/secrets.ts";
import { type Claim, checkNotDeleting } from "../claim/claim.ts";
import type { Core } from "../core.ts";
import type { ExportedTenant } from "./export.ts";

type Parts = Pick<Core, "env" | "claim" | "reservations" | "agents" | "provisioning" | "createClaim">;

/** Names a part of an export. */
export interface PartName {
  export: string;
  index: number;
}

export interface ImportStart {
  export: string;
  granted: Partial<Limits>;
}

/** Those of the tenant's own limits that are within what this operator grants. */
function stillLower(lowered: Partial<Limits>, granted: Partial<Limits>): Partial<Limits> {
  const ceilings = { ...DEFAULT_CEILINGS, ...granted };
  return Object.fromEntries(Object.entries(lowered).filter(([name, limit]) => limit <= ceilings[name as LimitName]));
}

export class Importer {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Makes a new claim like any other, which DNS has yet to prove. Gives the tenant's first token. */
  async importTenant(
    id: string,
    { secret, keys, lowered, ...tenant }: ExportedTenant,
    start: ImportStart,
  ): Promise<string> {
    const settings = settingsOf(this.#parts.env);
    const sealedKeys = keys.map(async ({ privateKey, ...key }) => ({
      ...key,
      shownAt: null,
      sealed: privateKey && (await seal(settings, sealingPurpose(id, key.selector), privateKey)),
    }));
    const setup = settings.dnsZone ? tenant.setup : "direct";
    const claim: Partial<Claim> = {
      ...tenant,
      setup,
      granted: start.granted,
      lowered: stillLower(lowered, start.granted),
      sealedSecret: await seal(settings, tenantSecretPurpose(id), secret),
      importing: { export: start.export, index: 0 },
    };
    const imported = { claim, keys: await Promise.all(sealedKeys) };
    return this.#parts.createClaim(id, { domain: tenant.domain, setup, algorithm: "ed25519" }, imported);
  }

  importAgent(name: string, piece: Piece): Promise<Imported | undefined> {
    const { reservations, agents, provisioning } = this.#parts;
    return provisioning.provision(name, async (agent, identity) => {
      // An agent that begins again holds no storage.
      if (piece.number === 0) reservations.set(name, []);
      const imported = await agent.importPiece(identity, piece);
      if (piece.settings) agents.restore(name, piece.settings.status, piece.settings.createdAt);
      return imported;
    });
  }

  /** Lets through the next part, or a repeat of the last. */
  checkPart(part: PartName): DomainName {
    const claim = this.#parts.claim.current;
    checkNotDeleting(claim);
    const { importing, domain } = claim;
    if (!importing) throw new Refusal("CONFLICT", `${domain} is not being imported.`);
    if (part.export !== importing.export) throw damaged("This part is from another export.");
    if (part.index === importing.index + 1 || part.index === importing.index) return domain;
    throw damaged(`Part ${importing.index + 1} is next, and this is part ${part.index}.`);
  }

  completePart(part: PartName, isLast: boolean): void {
    const { claim } = this.#parts;
    // The end is repeated when its answer was lost.
    if (isLast && !claim.current.importing) return;
    this.checkPart(part);
    claim.update({ importing: isLast ? undefined : part });
  }
}
