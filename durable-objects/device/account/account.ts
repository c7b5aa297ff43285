/** The `record` table: who the device is, its settings, its keys and its capabilities. */
import { POSTMASTER } from "../../../src/atp/address.ts";
import { Refusal } from "../../../src/errors.ts";
import { type Capabilities, DEFAULT_CAPABILITIES } from "../../../src/muacp/capabilities.ts";
import type { Database } from "../../storage/database.ts";
import { Document } from "../../storage/document.ts";
import type { DeviceRecord, DeviceSettings } from "./record.ts";

export class Account {
  readonly #db: Database;
  readonly #record: Document<DeviceRecord>;

  constructor(db: Database) {
    this.#db = db;
    this.#record = new Document(db, "record");
  }

  /** Makes the object's tables. */
  create(record: DeviceRecord): void {
    this.#db.create(() => this.#record.set(record));
  }

  update(changes: Partial<DeviceRecord>): void {
    this.#record.set({ ...this.record, ...changes });
  }

  get record(): DeviceRecord {
    const record = this.#record.get();
    if (!record) throw new Refusal("NOT_FOUND", "The domain has no device of that name.");
    return record;
  }

  get address(): string {
    return `${this.record.name}@${this.record.domain}`;
  }

  /** The sender of its own provider's notices. */
  get postmaster(): string {
    return `${POSTMASTER}@${this.record.domain}`;
  }

  get settings(): DeviceSettings {
    return this.record.settings;
  }

  get capabilities(): Capabilities {
    return this.record.capabilities ?? DEFAULT_CAPABILITIES;
  }
}
