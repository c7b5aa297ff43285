/** The `publications` table: events that are accepted, and not yet copied to every subscription's backlog. */
import type { Body } from "../../../../src/atp/mail.ts";
import type { Load } from "../../../../src/provider/load.ts";
import { PartyLoads } from "../../../../src/provider/parties.ts";
import type { Database, Memo } from "../../../storage/database.ts";
import type { Account } from "../../account/account.ts";

export interface Publication {
  id: number;
  eventType: string;
  /** It is for the subscriptions whose ids lie after `cursor`, up to `through`. */
  cursor: number;
  through: number;
  size: number;
  data: Body;
}

export class Publications {
  readonly #db: Database;
  readonly #account: Account;
  readonly #stored: Memo<PartyLoads>;

  constructor({ db, account }: { db: Database; account: Account }) {
    this.#db = db;
    this.#account = account;
    this.#stored = db.memo(() => {
      const stored = new PartyLoads();
      stored.add(
        account.party,
        db.first<Load>("SELECT count(*) AS messages, total(size) AS bytes FROM publications") as Load,
      );
      return stored;
    });
  }

  /** All of them are the publisher's own. */
  get byParty(): PartyLoads {
    return this.#stored();
  }

  get load(): Readonly<Load> {
    return this.#stored().total;
  }

  #tally(messages: 1 | -1, size: number): void {
    this.#stored().add(this.#account.party, { messages, bytes: messages * size });
  }

  add({ eventType, through, size, data }: Omit<Publication, "id" | "cursor">): void {
    this.#tally(1, size);
    this.#db.run("INSERT INTO publications VALUES (NULL, ?, 0, ?, ?, ?)", eventType, through, size, data);
  }

  oldest(): Publication | undefined {
    const query =
      "SELECT id, event_type AS eventType, cursor, through, size, data FROM publications ORDER BY id LIMIT 1";
    return this.load.messages > 0 ? this.#db.first<Publication>(query) : undefined;
  }

  /** Removes it once the cursor reaches its last subscription. */
  advance({ id, through, size }: Publication, cursor: number): void {
    if (cursor < through) this.#db.run("UPDATE publications SET cursor = ? WHERE id = ?", cursor, id);
    else {
      this.#tally(-1, size);
      this.#db.run("DELETE FROM publications WHERE id = ?", id);
    }
  }
}
