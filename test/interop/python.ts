import { execFileSync } from "node:child_process";
import { copyFileSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const REQUIREMENTS = fileURLToPath(new URL("requirements.txt", import.meta.url));
const ENVIRONMENT = fileURLToPath(new URL("../../.cache/interop-venv", import.meta.url));

export const PYTHON = join(ENVIRONMENT, "bin", "python");

/** Makes a virtual environment, unless it already holds these requirements. */
export function installInto(environment: string, requirements: string) {
  const python = join(environment, "bin", "python");
  const installed = join(environment, "requirements.txt");
  const usable = existsSync(python) && existsSync(installed);
  if (usable && readFileSync(installed).equals(readFileSync(requirements))) return;
  execFileSync(process.env.PYTHON ?? "python3", ["-m", "venv", "--clear", environment], { stdio: "inherit" });
  const install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--requirement", requirements];
  execFileSync(python, install, { stdio: "inherit" });
  copyFileSync(requirements, installed);
}

/** They need Python 3.11. */
export function installPeers() {
  installInto(ENVIRONMENT, REQUIREMENTS);
}

// `npm run test:interop` runs this file first, so that parallel test files never race to install.
if (import.meta.main) installPeers();
