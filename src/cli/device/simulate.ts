/** `agentpost device simulate`: runs a thermometer over a real WebSocket, and connects again when it is lost. */
import { realpathSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Command, InvalidArgumentError } from "commander";
import { WebSocket } from "ws";
import type { Bytes } from "../../bytes.ts";
import type { Message } from "../../coap/message.ts";
import { Option, uintOf } from "../../coap/options.ts";
import { COAP_PATH, COAP_SUBPROTOCOL } from "../../coap/websocket.ts";
import { messageOf } from "../../errors.ts";
import { answerUnlessMuacp, DEFAULT_CONTENT_FORMAT, muacpRequest, muacpResponse } from "../../muacp/binding.ts";
import { ourCapabilities } from "../../muacp/capabilities.ts";
import { SECOND } from "../../time.ts";
import { Failure } from "../failure.ts";
import { lockDirectory } from "../local/lock.ts";
import { note, write } from "../output.ts";
import { deferred } from "./deferred.ts";
import { Endpoint } from "./endpoint.ts";
import { readDevice, readKeys } from "./key-folder.ts";
import { Thermometer } from "./thermometer.ts";

const CONNECT_TIMEOUT = 10 * SECOND;
const LONGEST_PAUSE = 15 * SECOND;
/** The bridge pings well within this, so a socket that is quiet for longer is dead. */
const LONGEST_SILENCE = 120 * SECOND;
/** The draft's placeholder, which a bridge accepts whatever its own setting. */
const CONTENT_FORMAT = 42;

interface Simulation {
  url: URL;
  address: string;
  keys: ReturnType<typeof readKeys>;
  thermometer: Thermometer;
  interval: number;
}

async function serve(thermometer: Thermometer, request: Message): Promise<Message> {
  const format = uintOf(request, Option.ContentFormat) ?? DEFAULT_CONTENT_FORMAT;
  const other = answerUnlessMuacp(request, format, ourCapabilities);
  return other ?? muacpResponse(request, thermometer.answer(request.payload), format);
}

/** Throws if the device was never verified. Otherwise says why the connection ended. */
async function connect({ url, address, keys, thermometer, interval }: Simulation): Promise<string> {
  const socket = new WebSocket(url, COAP_SUBPROTOCOL, { handshakeTimeout: CONNECT_TIMEOUT });
  const ready = deferred<Endpoint>();
  let silence: NodeJS.Timeout | undefined;
  socket.on("error", ready.reject).on("open", () => {
    const endpoint = new Endpoint(
      (frame) => socket.send(frame),
      (request) => serve(thermometer, request),
    );
    silence = setTimeout(() => endpoint.end("The provider has gone quiet."), LONGEST_SILENCE);
    socket.on("close", () => endpoint.end("The connection was lost."));
    socket.on("message", (frame: Buffer) => {
      silence?.refresh();
      endpoint.receive(frame).catch((error: unknown) => endpoint.end(messageOf(error)));
    });
    ready.resolve(endpoint);
  });
  const endpoint = await ready.promise;
  const post = (bytes: Bytes): Promise<Message> => endpoint.request(muacpRequest(bytes, CONTENT_FORMAT));
  const unanswered = `No answer. ${address} may be suspended or removed, or this key revoked.`;
  const deadline = setTimeout(() => endpoint.end(unanswered), CONNECT_TIMEOUT);
  const reports = setInterval(() => Promise.allSettled(thermometer.notifications().map(post)), interval * SECOND);
  try {
    if ("identity" in keys) await endpoint.shakeHands(keys.identity, keys.bridge);
    else endpoint.security = keys;
    await post(thermometer.greeting());
    clearTimeout(deadline);
    await write([`${address} is online.`]);
    return await endpoint.ended;
  } finally {
    for (const timer of [deadline, reports, silence]) clearTimeout(timer);
    socket.terminate();
  }
}

async function simulate(folder: string, options: { url?: string; interval: number }): Promise<void> {
  const { address, framing, url: recorded } = readDevice(folder);
  const provider = options.url ?? recorded;
  if (!/^https?:/.test(provider) || !URL.canParse(provider))
    throw new Failure("--url must start with https:// or http://.");
  await lockDirectory(realpathSync(folder)).catch(() => {
    throw new Failure(`another simulator is using ${folder}. Two would repeat OSCORE nonces.`);
  });
  const url = new URL(COAP_PATH, provider.replace(/^http/, "ws"));
  const thermometer = new Thermometer(framing, (line) => write([line]));
  const simulation = { url, address, keys: readKeys(folder), thermometer, interval: options.interval };
  let reason = await connect(simulation).catch((error: unknown) => {
    throw new Failure(`cannot connect to ${url}. ${messageOf(error)}`);
  });
  for (let pause = SECOND / 2; ; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
    note(`${reason} Connecting again.`);
    await sleep(pause);
    try {
      reason = await connect(simulation);
      pause = SECOND / 4;
    } catch (error) {
      reason = `${messageOf(error)}.`.replace(/\.+$/, ".");
    }
  }
}

function parseInterval(text: string): number {
  if (Number(text) >= 0.1 && Number(text) <= 86_400) return Number(text);
  throw new InvalidArgumentError("Give a number of seconds from 0.1 to 86400.");
}

export const simulateCommand = new Command("simulate")
  .description("run a thermometer that speaks CoAP, OSCORE and µACP")
  .argument("<folder>", "the keys that `device add --context` wrote")
  .option("--url <url>", "the provider, if not the one that the folder names")
  .option("--interval <seconds>", "time between readings to subscribers", parseInterval, 5)
  .action(simulate);
