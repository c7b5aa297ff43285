/** Finds the encryption key of an agent here or at another provider. */
import { lookUpKey } from "../../dns-records/atk.ts";
import { discover } from "../../dns-records/discovery.ts";
import type { Address } from "../../src/atp/address.ts";
import { ATP_PATH } from "../../src/atp/capabilities.ts";
import { type EncryptionKey, keyIn, noEncryptionKey } from "../../src/atp/encryption-key.ts";
import { checkTimestamp } from "../../src/atp/envelope.ts";
import { parseJson } from "../../src/atp/json.ts";
import { parseSigned, verify } from "../../src/atp/signature.ts";
import type { Bytes } from "../../src/bytes.ts";
import { messageOf, Refusal } from "../../src/errors.ts";
import { SECOND, toSeconds } from "../../src/time.ts";
import { agentAt, type Env } from "../env.ts";
import { hostedProfile } from "../tenant/profile-cache.ts";
import { exchange, USER_AGENT } from "./exchange.ts";
import { connect } from "./peer.ts";
import { outsideResolver } from "./resolver.ts";

const LOOK_UP = { timeout: 5 * SECOND, maxBytes: 16_384 };

async function readStatement(env: Env, address: Address, body: Bytes): Promise<EncryptionKey> {
  try {
    const now = toSeconds(Date.now());
    const statement = parseSigned(parseJson(body));
    checkTimestamp(statement.envelope.timestamp, now);
    await verify(statement, (await lookUpKey(outsideResolver(env), statement.keyId, now)).key);
    return await keyIn(statement.envelope, address);
  } catch (error) {
    throw new Refusal("PEER_UNREACHABLE", `${address.domain} gave a key that cannot be trusted. ${messageOf(error)}`);
  }
}

async function askPeers(env: Env, address: Address): Promise<EncryptionKey | null> {
  let fault: unknown;
  for (const endpoint of await discover(outsideResolver(env), address.domain)) {
    try {
      const url = `${(await connect(env, endpoint)).origin}${ATP_PATH}/encryption-keys/${address.mailbox}`;
      const { status, body } = await exchange(url, { headers: USER_AGENT }, LOOK_UP, env.CLIENT_CERTIFICATE);
      if (status === 404) return null;
      if (status === 200 && body) return await readStatement(env, address, body);
      throw new Refusal("PEER_UNREACHABLE", `${address.domain} answered ${status} when asked for the key.`);
    } catch (error) {
      fault ??= error;
    }
  }
  throw fault;
}

export async function findEncryptionKey(env: Env, address: Address): Promise<EncryptionKey> {
  const host = await hostedProfile(env, address.domain);
  const key = await (host
    ? agentAt(env, { claim: host.claim, name: address.name }).encryptionKey()
    : askPeers(env, address));
  if (!key) throw noEncryptionKey(address);
  return key;
}
