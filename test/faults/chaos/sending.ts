/** Offers mail, and submits it until it is accepted. */
import { ATP } from "../../support/process/provider.ts";
import type { Random } from "../random.ts";
import type { Clients } from "./clients.ts";

export const filler = (random: Random) =>
  random
    .below(2 ** 32)
    .toString(36)
    .repeat(random.percent(1) ? 400 : 4);
export const arrivingAt = (...readers: string[]) =>
  Object.fromEntries(readers.map((reader) => [reader, "arrives" as const]));

/** @param plan Gives each message's fields, and the fate that is due at each of its readers. */
export function sendMail(clients: Clients, { site, token }, source: string, total: number, plan) {
  clients.source(source, total, 100, async (numbers, random) => {
    let waiting = numbers.map((n) => {
      const { readers, payload, ...fields } = plan(random);
      const { text, nonce, accepted } = clients.history.offer(source, n, filler(random), readers);
      return { accepted, message: { ...fields, nonce, payload: { ...payload, text } } };
    });
    while (waiting.length > 0) {
      const messages = waiting.map(({ message }) => message);
      const { results } =
        messages.length > 1
          ? await clients.call(site, "POST", `${ATP}/batch`, token, messages)
          : await clients.call(site, "POST", `${ATP}/message`, token, messages[0]).then(() => ({
              results: [{ status: 202 }],
            }));
      const refused = results.find(({ status }) => status !== 202 && status !== 503);
      if (refused) throw new Error(`A submit was refused: ${JSON.stringify(refused)}`);
      for (const [index, { accepted }] of waiting.entries()) if (results[index].status === 202) accepted();
      waiting = waiting.filter((_, index) => results[index].status !== 202);
    }
  });
}
