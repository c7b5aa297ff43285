import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { temporaryDirectory } from "./clean-up.ts";

/** A new self-signed certificate for localhost, as the paths of two PEM files. */
export function selfSignedCertificate() {
  const directory = temporaryDirectory();
  const files = { cert: join(directory, "cert.pem"), key: join(directory, "key.pem") };
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=localhost";
  const names = "subjectAltName=DNS:localhost,IP:127.0.0.1";
  execFileSync("openssl", [...request.split(" "), "-addext", names, "-out", files.cert, "-keyout", files.key], {
    stdio: "pipe",
  });
  return files;
}
