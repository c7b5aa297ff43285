/** Runs `agentpost serve` as a real child process on loopback. It needs no test runner, so benchmarks use it too. */
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { onCleanUp, temporaryDirectory } from "./clean-up.ts";
import { freePort } from "./ports.ts";

export const ATP = "/.well-known/atp/v1";
export const ADMIN_TOKEN = "operator-token-for-process-tests";
/** command-bundle.ts sets the variable. */
export const MAIN = process.env.BUNDLED_COMMAND ?? fileURLToPath(new URL("../../../src/cli/main.ts", import.meta.url));
const READY = /^Agentpost is listening on (\S+)\n/m;

export interface Agent {
  address: string;
  token: string;
}

export interface ProviderOptions {
  /** Default: a free one, which restarts then keep. */
  port?: number;
  /** Default: a new temporary directory. */
  data?: string;
  doh?: string[];
  tls?: { cert: string; key: string };
  demo?: boolean;
  args?: string[];
  env?: Record<string, string | undefined>;
  /** Another checkout's command. */
  main?: string;
}

export class ProviderProcess {
  readonly options: ProviderOptions;
  readonly data: string;
  port: number | undefined;
  url = "";
  /** What the latest run has printed. */
  stdout = "";
  stderr = "";
  /** The latest run's exit status. It settles once workerd, which shares the output pipes, is gone too. */
  closed: Promise<number | null> = Promise.resolve(null);
  #child: ChildProcess | undefined;

  constructor(options: ProviderOptions = {}) {
    this.options = options;
    this.port = options.port;
    this.data = options.data ?? temporaryDirectory();
    onCleanUp(() => this.stop("SIGKILL"));
  }

  get pid() {
    return this.#child?.pid;
  }

  /** Waits for the ready line, and makes no request of the provider. */
  async start() {
    const { doh = [], tls, demo, args = [], env, main = MAIN } = this.options;
    this.port ??= await freePort();
    const words = [
      ...["--port", String(this.port), "--data", this.data],
      ...doh.flatMap((url) => ["--doh", url]),
      ...(tls ? ["--cert", tls.cert, "--key", tls.key] : []),
      ...(demo ? [] : ["--no-demo"]),
      ...args,
    ];
    const child = spawn(process.execPath, [main, "serve", ...words], {
      env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, AGENTPOST_ADMIN_TOKEN: ADMIN_TOKEN, ...env },
      stdio: ["ignore", "pipe", "pipe"],
    });
    this.#child = child;
    this.stdout = "";
    this.stderr = "";
    this.closed = once(child, "close").then(([status]) => status);
    this.url = await new Promise<string>((resolve, reject) => {
      child.stdout.on("data", (chunk) => {
        this.stdout += chunk;
        const url = READY.exec(this.stdout)?.[1];
        if (url) resolve(url);
      });
      child.stderr.on("data", (chunk) => {
        this.stderr += chunk;
      });
      this.closed.then((status) => reject(new Error(`The provider exited with ${status}: ${this.stderr}`)), reject);
    });
    this.port = Number(new URL(this.url).port);
    return this;
  }

  stop(signal: NodeJS.Signals = "SIGTERM") {
    this.#child?.kill(signal);
    return this.closed;
  }

  async restart(signal?: NodeJS.Signals) {
    await this.stop(signal);
    return this.start();
  }

  /** The variables replace those of the earlier runs. */
  restartWith(env: ProviderOptions["env"]) {
    this.options.env = env;
    return this.restart();
  }

  async request(method: string, path: string, options: { token?: string; body?: unknown; headers?: object } = {}) {
    const { token, body, headers } = options;
    const { tls } = this.options;
    const request = (tls ? https : http).request(this.url + path, {
      method,
      headers: { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }), ...headers },
      ca: tls && readFileSync(tls.cert),
      family: 4,
      // A kept connection would outlive a restart.
      agent: false,
    });
    const [response] = await once(request.end(body === undefined ? undefined : JSON.stringify(body)), "response");
    const answer = await text(response);
    return { status: response.statusCode as number, body: answer ? JSON.parse(answer) : undefined };
  }

  /** A request that must succeed. Gives the body of the answer. */
  async call(method: string, path: string, token: string, body?: unknown) {
    const answer = await this.request(method, path, { token, body });
    if (answer.status < 300) return answer.body;
    throw new Error(`${method} ${path} answered ${answer.status} ${JSON.stringify(answer.body)}\n${this.stderr}`);
  }

  /** Creates an agent, and its domain unless that exists. */
  async createAgent(address: string): Promise<Agent> {
    const [name, domain] = address.split("@");
    const { status } = await this.request("GET", `/v1/domains/${domain}`, { token: ADMIN_TOKEN });
    if (status === 404) await this.call("POST", "/v1/domains", ADMIN_TOKEN, { domain });
    return this.call("POST", `/v1/domains/${domain}/agents`, ADMIN_TOKEN, { name });
  }

  /** Gives the nonce. */
  async send(from: Agent, to: string, payload: object): Promise<string> {
    return (await this.call("POST", `${ATP}/message`, from.token, { to, payload })).nonce;
  }

  sent(from: Agent, nonce: string) {
    return this.call("GET", `/v1/sent/${nonce}`, from.token);
  }

  /** The whole mailbox, once it holds `atLeast` messages or 30 seconds have passed. */
  async read({ token }: Agent, atLeast = 0) {
    const mailbox = { messages: [], meta: [] };
    const deadline = Date.now() + 30_000;
    let cursor = 0;
    for (;;) {
      const page = await this.call("GET", `${ATP}/messages?after_id=${cursor}&limit=1000`, token);
      mailbox.messages.push(...page.messages);
      mailbox.meta.push(...page.meta);
      if (page.count > 0) cursor = page.last_id;
      else if (mailbox.messages.length >= atLeast || Date.now() > deadline) return mailbox;
      else await sleep(50);
    }
  }
}

export function startProvider(options: ProviderOptions = {}) {
  return new ProviderProcess(options).start();
}
