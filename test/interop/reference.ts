/** Drives `agent-transfer-protocol`, the ATP authors' implementation, unmodified and through its own command. */
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { stringify } from "smol-toml";
import { onCleanUp, temporaryDirectory } from "../support/process/clean-up.ts";
import { isListening } from "../support/process/ports.ts";
import { PYTHON } from "./python.ts";

export const REFERENCE_ADMIN_TOKEN = "operator-token-for-the-reference";

export interface ReferenceServer {
  domain: string;
  port: number;
  tls?: { cert: string; key: string };
  /** The port of each other domain's server. */
  peers: Record<string, number>;
  /** The text of each TXT record of those domains, by name. */
  txt: Record<string, string>;
}

/** One installation, with a home directory of its own for its keys, settings and mail. */
export class Reference {
  readonly home = temporaryDirectory();
  readonly #env: Record<string, string | undefined>;

  /** @param trusted The certificate that its client accepts from a server. */
  constructor(trusted: string) {
    this.#env = { HOME: this.home, SSL_CERT_FILE: trusted };
  }

  /** Runs `atp` with these arguments and gives what it printed. Rejects unless it exits with 0. */
  async run(...args: string[]) {
    const options = { env: this.#env, timeout: 45_000 };
    return (await promisify(execFile)(PYTHON, ["-m", "atp", ...args], options)).stdout;
  }

  /** The TXT records that `atp dns generate` tells its operator to publish, by name. */
  async generateRecords(domain: string, ip: string) {
    const printed = await this.run("dns", "generate", "--domain", domain, "--ip", ip);
    return Object.fromEntries([...printed.matchAll(/(\S+)\. +IN TXT "(.*)"/g)].map(([, name, txt]) => [name, { txt }]));
  }

  async startServer(server: ReferenceServer) {
    const { domain, port, tls } = server;
    this.#writeLocalMode(server);
    // Left to itself it listens on every interface.
    const where = ["--domain", domain, "--host", "127.0.0.1", "--port", String(port)];
    const secrets = [
      ...(tls ? ["--cert", tls.cert, "--key", tls.key] : ["--no-tls"]),
      "--admin-token",
      REFERENCE_ADMIN_TOKEN,
    ];
    const child = spawn(PYTHON, ["-m", "atp", "server", "start", ...where, ...secrets], {
      env: this.#env,
      stdio: ["ignore", "ignore", "pipe"],
    });
    let log = "";
    child.stderr.on("data", (chunk) => {
      log = (log + chunk).slice(-4000);
    });
    const closed = once(child, "close");
    onCleanUp(() => {
      child.kill("SIGKILL");
      return closed;
    });
    while (!(await isListening(port))) {
      if (child.exitCode !== null || child.signalCode !== null) throw new Error(`The reference server ended:\n${log}`);
      await sleep(50);
    }
  }

  /**
   * It asks the system's resolver for any name that these files lack, so they must cover every look-up: each peer's
   * server, its ATS and ATK records, and the addresses behind the `allow=domain:` in our ATS record.
   */
  #writeLocalMode({ peers, txt }: ReferenceServer) {
    const directory = join(this.home, ".atp");
    const write = (name: string, entries: [string, unknown][]) => {
      writeFileSync(join(directory, name), stringify(Object.fromEntries(entries)));
      return join(directory, name);
    };
    const addresses = { host: "127.0.0.1", ip_addresses: ["127.0.0.1"] };
    const servers = Object.entries(peers).map(([domain, port]) => [domain, { ...addresses, port }]);
    const records = Object.entries(txt).map(([name, record]) => [name, { record }]);
    mkdirSync(directory, { recursive: true });
    write("config.toml", [
      ["local_mode", true],
      ["peers_file", write("peers.toml", servers)],
      ["dns_override_file", write("dns_override.toml", records)],
    ]);
  }
}
