/** Deletes a claim: its hold on the name, then its agents a page at a time, and last its own tables. */
import { agentAt, directoryOf, domainNameAt, type Env } from "../../env.ts";
import type { Alarm } from "../../storage/alarm.ts";
import type { Database } from "../../storage/database.ts";
import { forgetProfile } from "../../tenant/profile-cache.ts";
import type { AgentTable } from "../agents/table.ts";
import type { Feature } from "../feature.ts";
import type { ClaimStore } from "./store.ts";

const AGENTS_PER_STEP = 100;

interface Parts {
  env: Env;
  db: Database;
  alarm: Alarm;
  claim: ClaimStore;
  agents: AgentTable;
}

/** Says whether everything is gone. If not, the alarm goes on with it. */
export async function deleteClaim({ env, db, alarm, claim, agents }: Parts, features: Feature[]): Promise<boolean> {
  const { id, domain, standing } = claim.current;
  if (standing !== "deleting") claim.update({ standing: "deleting" });
  await domainNameAt(env, domain).release(id);
  const { items } = agents.page({ limit: AGENTS_PER_STEP });
  await Promise.all(items.map(({ name }) => agentAt(env, { claim: id, name }).destroy()));
  if (!db.exists) return true;
  for (const { name } of items) agents.remove(name);
  if (agents.size > 0) {
    alarm.wakeBy(Date.now());
    await claim.updateDirectory();
    return false;
  }
  for (const feature of features) await feature.onErase?.();
  await directoryOf(env).remove(domain, id);
  await Promise.all([db.destroy(), alarm.clear()]);
  forgetProfile({ claim: id, domain });
  return true;
}
