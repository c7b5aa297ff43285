/** Calls and follows ACP routes on kept connections. */
import { Agent, request } from "node:http";
import { json } from "node:stream/consumers";
import { EventSource } from "eventsource";
import { onCleanUp } from "./clean-up.ts";

export function client(provider) {
  const agent = new Agent({ keepAlive: true });
  onCleanUp(() => agent.destroy());
  return (path, body) =>
    new Promise((resolve, reject) => {
      const options = { agent, family: 4, method: body ? "POST" : "GET" };
      request(provider.url + path, options, (answer) => resolve(json(answer)))
        .on("error", reject)
        .end(body && JSON.stringify(body));
    });
}

export function follow(url, count) {
  const source = new EventSource(url);
  onCleanUp(() => source.close());
  const events = [];
  return new Promise((resolve) => {
    source.onmessage = ({ data }) => events.push(JSON.parse(data)) === count && resolve(events);
  });
}
