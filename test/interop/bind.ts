/** Debian's BIND on loopback, as the name server and the DNS over HTTPS resolver of some zones. */
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { type AddressInfo, connect } from "node:net";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { onCleanUp, temporaryDirectory } from "../support/process/clean-up.ts";
import { freePort } from "../support/process/ports.ts";

const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
const run = (command: string, args: string[], input?: string) =>
  execFileSync(command, args, { env, input, encoding: "utf8" });

function writeZone(directory: string, zone: string, lines: string) {
  const file = join(directory, `${zone}.zone`);
  writeFileSync(file, `$TTL 300\n@ SOA ns admin 1 3600 600 86400 1\n@ NS ns\nns A 127.0.0.1\n${lines}`);
  return file;
}

/** Throws unless named-checkzone accepts the lines. Gives the zone as BIND writes it. */
export function checkZone(zone: string, lines: string) {
  return run("named-checkzone", ["-q", "-k", "fail", "-o", "-", zone, writeZone(temporaryDirectory(), zone, lines)]);
}

/** BIND speaks DNS over HTTPS only in HTTP/2, which workerd does not, so this passes the packets on over TCP. */
async function startDohFront(port: number) {
  const server = createServer(async (request, response) => {
    const query = await buffer(request);
    const socket = connect(port, "127.0.0.1").on("error", () => response.destroy());
    socket.write(Buffer.concat([Buffer.of(query.length >> 8, query.length & 0xff), query]));
    let answer = Buffer.alloc(0);
    socket.on("data", (chunk) => {
      answer = Buffer.concat([answer, chunk]);
      if (answer.length < 2 || answer.length < 2 + answer.readUInt16BE(0)) return;
      socket.destroy();
      response.setHeader("content-type", "application/dns-message").end(answer.subarray(2));
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onCleanUp(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}/dns-query`;
}

export async function startBind(zones: string[]) {
  const [directory, port] = [temporaryDirectory(), await freePort()];
  const options = `directory "${directory}"; pid-file none; session-keyfile none; recursion no; notify no;
    dnssec-validation no; listen-on port ${port} { 127.0.0.1; }; listen-on-v6 { none; };`;
  const primary = (zone: string) =>
    `zone "${zone}" { type primary; file "${writeZone(directory, zone, "")}"; allow-update { 127.0.0.1; }; };`;
  writeFileSync(
    join(directory, "named.conf"),
    [`options { ${options} };`, "controls { };", ...zones.map(primary)].join("\n"),
  );
  const named = spawn("named", ["-g", "-n", "1", "-c", join(directory, "named.conf")], {
    env,
    stdio: ["ignore", "ignore", "pipe"],
  });
  const closed = once(named, "close");
  onCleanUp(() => named.kill("SIGKILL") && closed);
  await new Promise((resolve, reject) => {
    let log = "";
    named.stderr.on("data", (chunk) => {
      log += chunk;
      if (/ running\n/.test(log)) resolve(undefined);
    });
    closed.then(() => reject(new Error(`named exited: ${log}`)), reject);
  });
  return {
    doh: await startDohFront(port),
    update: (script: string) => run("nsupdate", [], `server 127.0.0.1 ${port}\n${script}`),
    dig: (name: string, type: string) => run("dig", ["+short", "-p", String(port), "@127.0.0.1", name, type]).trim(),
  };
}
