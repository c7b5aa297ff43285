/** One provider behind its proxy. */
import { execFileSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { ProviderProcess } from "../../support/process/provider.ts";
import type { FaultyProxy } from "./proxy.ts";

export class Site {
  readonly domain: string;
  readonly proxy: FaultyProxy;
  readonly provider: ProviderProcess;

  constructor(domain: string, proxy: FaultyProxy, peer: FaultyProxy) {
    this.domain = domain;
    this.proxy = proxy;
    this.provider = new ProviderProcess({
      doh: [`${peer.url}/dns-query`],
      args: ["--insecure-peers", "--no-rate-limits", "--public-url", `http://localhost:${proxy.port}`],
    });
  }

  async start() {
    // Another process may have taken the last port meanwhile.
    this.provider.port = 0;
    await this.provider.start();
    this.proxy.target = this.provider.port;
  }

  agent(name: string) {
    return this.provider.createAgent(`${name}@${this.domain}`);
  }

  /** Finds workerd beforehand, so that the function that it gives strikes at once. */
  aim() {
    const workerd = Number(execFileSync("pgrep", ["-P", String(this.provider.pid), "-x", "workerd"]));
    return async () => {
      process.kill(workerd, "SIGKILL");
      this.proxy.target = undefined;
      await this.provider.closed;
      if (!this.provider.stderr.includes("ended by SIGKILL")) throw new Error(this.provider.stderr);
    };
  }

  /**
   * SQLite deletes a database's write-ahead log when it closes the database, and workerd closes it when it drops the
   * object. A kill deletes nothing. So each of these that vanishes is an eviction.
   */
  openObjects() {
    const files = readdirSync(join(this.provider.data, "objects"), { recursive: true }) as string[];
    return files.filter((file) => /[0-9a-f]{64}\.sqlite-wal$/.test(file));
  }
}
