import { runInDurableObject } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { Database } from "../../../durable-objects/storage/database.ts";
import { objectNamed, unique } from "../../support/workerd/index.ts";

describe("migrations", () => {
  const FIRST = "CREATE TABLE notes (text TEXT)";
  const SECOND_ONE = "ALTER TABLE notes ADD COLUMN stars INTEGER DEFAULT 3";
  const withNote = (check) =>
    runInDurableObject(objectNamed("DOMAIN_NAME", unique("scratch")).stub(), (_object, { storage }) => {
      const db = new Database(storage, [FIRST]);
      db.create(() => db.run("INSERT INTO notes VALUES ('kept')"));
      check(storage);
    });

  test("run once, in order, over what an earlier version stored", () =>
    withNote((storage) => {
      new Database(storage, [FIRST, SECOND_ONE]);
      expect(new Database(storage, [FIRST, SECOND_ONE]).all("SELECT * FROM notes")).toEqual([
        { text: "kept", stars: 3 },
      ]);
    }));

  test("that fail change nothing", () =>
    withNote((storage) => {
      expect(() => new Database(storage, [FIRST, SECOND_ONE, "NOT SQL"])).toThrow();
      expect(new Database(storage, [FIRST]).all("SELECT * FROM notes, schema_version")).toEqual([
        { text: "kept", version: 1 },
      ]);
    }));

  test("of a later version are left in place by an earlier one", () =>
    withNote((storage) => {
      new Database(storage, [FIRST, SECOND_ONE]);
      expect(new Database(storage, [FIRST]).all("SELECT version FROM schema_version")).toEqual([{ version: 2 }]);
    }));
});
