import { existsSync, writeFileSync } from "node:fs";
import { generateEncryptionKey } from "../../client/encryption/keys.ts";
import { note, print } from "../output.ts";
import { agentOf, agentsCommand, type IdentityOptions, readPrivateKey } from "./identity.ts";

export const encryptionKeyCommand = agentsCommand("encryption", "publish an agent's key for end-to-end encryption")
  .argument("<file>", "the private key, which stays here; it is created if it does not exist")
  .action(async (file: string, options: IdentityOptions) => {
    const agent = await agentOf(options);
    const { address } = await agent.describe();
    if (!existsSync(file)) {
      const text = `${JSON.stringify(await generateEncryptionKey())}\n`;
      writeFileSync(file, text, { mode: 0o600, flag: "wx", flush: true });
      note(`Wrote a new private key to ${file}. Without it, nobody can read what is sealed to ${address}.`);
    }
    await agent.publishKey({ key: await readPrivateKey(file) });
    const published = await agent.lookUpKey(address);
    await print(options, published, `${address} can now be sent sealed mail. Its key id is ${published.kid}.`);
  });
