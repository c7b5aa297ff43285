import { createSocket } from "node:dgram";
import { once } from "node:events";
import { onCleanUp } from "../../support/process/clean-up.ts";

/** Stands between a device and the gateway. It loses everything while it is off, and keeps its port across restarts. */
export async function startRadio(gatewayPort: number) {
  const [near, far] = [createSocket("udp4"), createSocket("udp4")];
  for (const socket of [near, far]) {
    await once(socket.bind(0, "127.0.0.1"), "listening");
    onCleanUp(() => void socket.close());
  }
  const radio = { origin: `coap://127.0.0.1:${near.address().port}`, isOn: true, lost: 0 };
  let devicePort;
  near.on("message", (bytes, { port }) => {
    devicePort = port;
    if (radio.isOn) far.send(bytes, gatewayPort, "127.0.0.1");
  });
  far.on("message", (bytes) => {
    if (radio.isOn) near.send(bytes, devicePort, "127.0.0.1");
    else radio.lost++;
  });
  return radio;
}
