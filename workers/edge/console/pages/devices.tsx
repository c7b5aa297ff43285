/** @jsxRuntime automatic @jsxImportSource hono/jsx */
import type { JSX } from "hono/jsx/jsx-runtime";
import type { IssuedKey } from "../../../../durable-objects/device/keys/keyring.ts";
import type { DeviceView } from "../../../../durable-objects/device/view.ts";
import { COAP_PATH } from "../../../../src/coap/websocket.ts";
import { settingsOf } from "../../../../src/provider/settings.ts";
import { path } from "../api.ts";
import { Card, Empty, Status, Table, Time } from "../ui/blocks.tsx";
import { Action, Checkbox, confirmation, Field, Form, isConfirmed, NextPage, Submit, shownOnce } from "../ui/forms.tsx";
import { done } from "../ui/outcomes.ts";
import { DOMAIN_PAGE, field, inDomain, type Page, type Scope, type View, type Visit } from "../visit.ts";

type Keyed = IssuedKey & { address: string };

const KEY_KINDS = { edhoc: "EDHOC", psk: "Pre-shared" };
const CREDENTIAL_HINT = "The device's CCS in hex. Without one, a pre-shared key is made.";

function SecurityFailures({ devices }: { devices: DeviceView[] }): JSX.Element | null {
  const rows = devices.flatMap(({ address, last_security_failure: last }) => (last ? [{ address, ...last }] : []));
  if (rows.length === 0) return null;
  return (
    <Card title="Security failures" lead="A device that fails OSCORE gets no answer. This is the last failure of each.">
      <Table
        rows={rows}
        columns={{
          Device: ({ address }) => address,
          When: ({ at }) => <Time of={at} />,
          State: ({ resolved }) => <Status of={resolved ? "resolved" : "fails"} />,
          Cause: ({ code, detail }) => [code, <small>{detail}</small>],
          Cure: ({ cure }) => cure.split("`").map((part, index) => (index % 2 ? <code>{part}</code> : part)),
        }}
      />
    </Card>
  );
}

async function show(scope: Scope, { c }: Visit): Promise<View> {
  const query = { cursor: c.req.query("cursor"), limit: 50 };
  const { devices, next } = await scope.api.get<{ devices: DeviceView[]; next: string | null }>("/devices", query);
  const body = (
    <>
      <Card title="Fleet">
        <Table
          rows={devices}
          columns={{
            Address: ({ name, address, default_peer }) => [
              <a href={scope.href(path`/agents/${name}`)}>{address}</a>,
              default_peer && <small>Reports to {default_peer}</small>,
            ],
            Connection: ({ presence }) => <Status of={presence.online ? "online" : "offline"} />,
            "Last seen": ({ presence }) => <Time of={presence.last_seen} />,
            Key: ({ keys }) => [
              keys[0] ? KEY_KINDS[keys[0].kind] : "None",
              keys.length > 1 && <small>The old one still works</small>,
            ],
          }}
          actions={({ name, address }) => [
            <Action action="rekey" values={{ device: name }} label="New key" about={address} />,
            <Action action="delete" values={{ device: name }} label="Delete" about={address} danger />,
          ]}
          empty={<Empty title="No devices yet">Add one below, and put the key that you get in its firmware.</Empty>}
        />
        <NextPage next={next} />
      </Card>
      <SecurityFailures devices={devices} />
      <Card title="Add a device">
        <Form action="add">
          <Field name="name" label="Name" placeholder="thermometer" hint={`The part before @${scope.domain.domain}.`} />
          <Field name="peer" label="Default peer" optional hint="Gets what the device sends with no address." />
          <Field name="credential" label="EDHOC credential" optional hint={CREDENTIAL_HINT} />
          <Submit>Add device</Submit>
        </Form>
      </Card>
    </>
  );
  const lead = "A device is an agent that speaks µACP over CoAP. Its mail waits while it is offline.";
  return { title: "Devices", lead, body };
}

function keysOf(keyed: IssuedKey): Record<string, string> {
  if ("edhoc" in keyed) {
    return { "Bridge credential": keyed.edhoc.bridge_credential, "Send credential by": keyed.edhoc.send_credential_by };
  }
  const { master_secret, master_salt, id_context, sender_id, recipient_id } = keyed.oscore;
  return {
    "Master secret": master_secret,
    "Master salt": master_salt,
    "ID context": id_context,
    "Sender ID": sender_id,
    "Recipient ID": recipient_id,
  };
}

function showKeys(scope: Scope, { c }: Visit, title: string, keyed: IssuedKey): View {
  return shownOnce({
    title,
    lead: "Keys and IDs are in hex, as the device sees them.",
    values: { ...keysOf(keyed), "Bridge URL": settingsOf(c.env).origin.replace(/^http/, "ws") + COAP_PATH },
    onward: { label: "Done", href: scope.href("/devices") },
  });
}

async function add(scope: Scope, visit: Visit): Promise<View> {
  const keyed = await scope.api.send<Keyed>("POST", "/devices", {
    name: field(visit, "name"),
    default_peer: field(visit, "peer") || null,
    credential: field(visit, "credential") || undefined,
  });
  return showKeys(scope, visit, `${keyed.address} is added`, keyed);
}

async function rekey(scope: Scope, visit: Visit): Promise<View> {
  const name = field(visit, "device");
  if (!isConfirmed(visit)) {
    return confirmation(visit, {
      title: `Give ${name}@${scope.domain.domain} a new key?`,
      effect: "The old key works until the device first uses the new one.",
      fields: [
        <Field name="new_credential" label="EDHOC credential" optional hint={CREDENTIAL_HINT} />,
        <Checkbox name="revoke">Revoke the old key now, and close its connection</Checkbox>,
      ],
      button: "Replace key",
    });
  }
  const body = { credential: field(visit, "new_credential") || undefined, revoke_old: visit.form.has("revoke") };
  const keyed = await scope.api.send<Keyed>("POST", path`/devices/${name}/keys`, body);
  return showKeys(scope, visit, `${keyed.address} has a new key`, keyed);
}

async function remove(scope: Scope, visit: Visit): Promise<View | string> {
  const name = field(visit, "device");
  if (!isConfirmed(visit)) {
    return confirmation(visit, {
      title: `Delete ${name}@${scope.domain.domain}?`,
      effect: "Its keys and its mail go with it, and its connection is closed. This cannot be undone.",
      button: "Delete device",
    });
  }
  await scope.api.send("DELETE", path`/devices/${name}`);
  return scope.href("/devices", done("device-deleted"));
}

export const devicesPage: Page = {
  path: `${DOMAIN_PAGE}/devices`,
  show: inDomain(show),
  actions: { add: inDomain(add), rekey: inDomain(rekey), delete: inDomain(remove) },
};
