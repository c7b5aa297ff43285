/** What is known here of the domains that one request names as recipients. Each is looked up once. */
import type { Resolver } from "../../../dns-records/resolver.ts";
import type { Env } from "../../../durable-objects/env.ts";
import { isMovingIn } from "../../../durable-objects/tenant/pending.ts";
import type { Profile } from "../../../durable-objects/tenant/profile.ts";
import { hostedProfile, JUST_NOW } from "../../../durable-objects/tenant/profile-cache.ts";
import type { DomainName } from "../../../src/atp/address.ts";
import { Refusal } from "../../../src/errors.ts";

/** Each costs a call before anything is verified, and the platform allows a request only so many. */
const MAX_DOMAINS = 120;

export class RecipientDomains {
  readonly #env: Env;
  readonly #profiles = new Map<DomainName, Promise<Profile | undefined>>();
  readonly #moves = new Map<string, Promise<boolean>>();

  constructor(env: Env) {
    this.#env = env;
  }

  /** Undefined for a domain that is not hosted here. */
  profile(domain: DomainName): Promise<Profile | undefined> {
    const known = this.#profiles.get(domain);
    if (known) return known;
    if (this.#profiles.size === MAX_DOMAINS) {
      throw new Refusal("UNAVAILABLE", `The batch names more than ${MAX_DOMAINS} domains. Send this message again.`);
    }
    const profile = hostedProfile(this.#env, domain, JUST_NOW);
    this.#profiles.set(domain, profile);
    return profile;
  }

  isMovingIn(domain: DomainName, sentHere: boolean, dns: Resolver): Promise<boolean> {
    const question = `${domain} ${sentHere}`;
    const moving = this.#moves.get(question) ?? isMovingIn(this.#env, domain, sentHere, dns);
    this.#moves.set(question, moving);
    return moving;
  }
}
