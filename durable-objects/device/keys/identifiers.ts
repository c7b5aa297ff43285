/** The `names` table: the DeviceName objects that may point here. A row is written first, so none is ever orphaned. */
import type { AgentRef } from "../../../src/provider/tokens.ts";
import { type BridgeEnv, deviceNameAt } from "../../bridge-env.ts";
import type { Database } from "../../storage/database.ts";

export class Identifiers {
  readonly #db: Database;
  readonly #env: BridgeEnv;

  constructor(db: Database, env: BridgeEnv) {
    this.#db = db;
    this.#env = env;
  }

  /** False if another device has it. */
  acquire({ claim, name }: AgentRef, identifier: string): Promise<boolean> {
    this.#db.run("INSERT OR IGNORE INTO names VALUES (?)", identifier);
    return deviceNameAt(this.#env, identifier).acquire({ claim, name });
  }

  async releaseAllBut({ claim, name }: AgentRef, kept: string[]): Promise<void> {
    for (const row of this.#db.all<{ name: string }>("SELECT name FROM names")) {
      if (kept.includes(row.name)) continue;
      await deviceNameAt(this.#env, row.name).release({ claim, name });
      this.#db.run("DELETE FROM names WHERE name = ?", row.name);
    }
  }
}
