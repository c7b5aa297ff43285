import { Validator } from "@seriousme/openapi-schema-validator";
import { expect, it } from "vitest";
import { ATP, startProvider } from "../support/process/provider.ts";

it("/openapi.json is valid OpenAPI, with the schemas that check requests", async () => {
  const { body: document } = await (await startProvider()).request("GET", "/openapi.json");
  expect(await new Validator().validate(document)).toEqual({ valid: true });
  const operations = Object.values(document.paths).flatMap(Object.values);
  expect(new Set(operations.map(({ operationId }) => operationId)).size).toBe(operations.length);
  expect(Object.keys(document.paths).filter((path) => /\/:|\*/.test(path))).toEqual([]);

  const create = document.paths["/v1/domains/{domain}/agents"].post;
  expect(create.requestBody.content["application/json"].schema).toMatchObject({
    required: ["name"],
    additionalProperties: false,
  });
  expect([create.security, Object.keys(create.responses)]).toEqual([
    [{ tenant: [] }, { operator: [] }],
    ["201", "default"],
  ]);
  expect(document.paths[`${ATP}/messages`].get.parameters.map(({ name }) => name)).toEqual([
    "after_id",
    "limit",
    "wait",
    "unread",
  ]);
});
