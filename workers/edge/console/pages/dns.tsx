/** @jsxRuntime automatic @jsxImportSource hono/jsx */
import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import type { Finding } from "../../../../dns-records/check.ts";
import type { PublishReport } from "../../../../dns-records/publish/publish.ts";
import type { DnsRecord } from "../../../../dns-records/resolver.ts";
import type { HostedReport } from "../../../../durable-objects/domain/verification/report.ts";
import type { DomainView } from "../../../../durable-objects/domain/view.ts";
import { Refusal } from "../../../../src/errors.ts";
import { Card, Copy, Facts, Notice, Status, Table } from "../ui/blocks.tsx";
import { label } from "../ui/format.ts";
import { Action, Checkbox, Field, Form, Submit } from "../ui/forms.tsx";
import { done } from "../ui/outcomes.ts";
import { DOMAIN_PAGE, field, inDomain, type Page, type Scope, type View, type Visit } from "../visit.ts";

const PURPOSES = [
  [/^_atp\./, "Where mail goes"],
  [/^ats\._atp\./, "Who may send"],
  [/^claim\._atp\./, "Proof of ownership"],
  [/\.atk\._atp\./, "Signing key"],
] as const;

function RecordEntry({ record, finding }: { record: DnsRecord; finding: Finding | undefined }): JSX.Element {
  const { name, type, ttl, value } = record;
  const seen = finding && finding.status !== "found" && finding.seen.length > 0;
  return (
    <article class="entry">
      <header>
        <h3>
          {PURPOSES.find(([pattern]) => pattern.test(name))?.[1]} <small>{`${type}, TTL ${ttl}`}</small>
        </h3>
        <Status of={finding?.status ?? "not_checked"} />
      </header>
      <Facts
        of={{
          Name: <Copy what={`the name ${name}`} text={name} />,
          Value: <Copy what={`the value of ${name}`} text={value} />,
          Seen: seen && <pre>{finding.seen.join("\n")}</pre>,
          Advice: finding?.advice,
        }}
      />
    </article>
  );
}

function Findings({ report, records }: { report: HostedReport; records: DnsRecord[] }): JSX.Element {
  const others = report.records.filter((finding) => !records.some((record) => isAbout(finding, record)));
  return (
    <Card title="As other providers see it">
      <Facts
        of={{
          Ownership: report.ownership.detail,
          Endpoint: (
            <>
              <Status of={report.endpoint.status} /> {report.endpoint.detail}
            </>
          ),
          DNSSEC: <Status of={report.dnssec} />,
        }}
      />
      <Table
        rows={others}
        columns={{
          Record: ({ name, type }) => <code>{`${name} ${type}`}</code>,
          State: ({ status }) => <Status of={status} />,
          Advice: ({ advice }) => advice,
        }}
      />
    </Card>
  );
}

function isAbout(finding: Finding, record: DnsRecord): boolean {
  return finding.name === record.name && finding.type === record.type;
}

function Publishing({ publishing }: Pick<DomainView, "publishing">): JSX.Element {
  const lead = publishing.automatic
    ? "A token is remembered, so changes publish themselves."
    : "If the zone is at Cloudflare, the records can be written for you.";
  return (
    <Card
      title="Publish at Cloudflare"
      lead={lead}
      tools={publishing.automatic && <Action action="forget" label="Forget the token" />}
    >
      {publishing.error && <Notice tone="bad">{publishing.error}</Notice>}
      <Form action="publish">
        <Field
          name="api_token"
          kind="password"
          label="Cloudflare API token"
          optional={publishing.automatic}
          hint="With Zone:Read and DNS:Edit. Records that Agentpost did not write are never changed."
        />
        <Checkbox name="remember">Remember it, sealed, so that new keys publish themselves</Checkbox>
        <Submit>Publish records</Submit>
      </Form>
    </Card>
  );
}

function verdictOn(report: HostedReport | undefined): JSX.Element {
  if (report?.ok) return <Notice tone="good">DNS shows every record, and the domain is active.</Notice>;
  if (report) return <Notice tone="warn">DNS is not right yet. The findings below say what to change.</Notice>;
  return (
    <Notice>
      Publish the records, and then check. A resolver that is asked too early can remember their absence for half an
      hour.
    </Notice>
  );
}

async function view(scope: Scope, report?: HostedReport, notice: Child = verdictOn(report)): Promise<View> {
  // A check may have activated the domain or a key.
  const domain = report ? await scope.api.get<DomainView>("") : scope.domain;
  const zone = await (await scope.api.fetch("GET", "/dns", undefined, { format: "zone" })).text();
  const body = (
    <>
      {notice}
      <Card title="Records" tools={<Action action="check" label={report ? "Check again" : "Check DNS"} />}>
        {domain.records.map((record) => (
          <RecordEntry record={record} finding={report?.records.find((finding) => isAbout(finding, record))} />
        ))}
        <details>
          <summary>As lines for a zone file</summary>
          <Copy what="the zone lines" text={zone} />
        </details>
      </Card>
      {report && <Findings report={report} records={domain.records} />}
      <Publishing publishing={domain.publishing} />
    </>
  );
  const lead = "Other providers find the domain and verify its mail through these records.";
  return { title: "DNS", scope: { ...scope, domain }, lead, body };
}

async function check(scope: Scope): Promise<View> {
  return view(scope, await scope.api.send<HostedReport>("POST", "/check"));
}

/** DNS is asked unbidden only when no record is awaited, so that no resolver is asked too early. */
async function show(scope: Scope, { problem }: Visit): Promise<View> {
  const { status, keys } = scope.domain;
  if (problem) return view(scope, undefined, null);
  if (status !== "active" || keys.some(({ state }) => state === "pending")) return view(scope);
  return check(scope).catch((error: unknown) => {
    if (!(error instanceof Refusal)) throw error;
    return view(scope, undefined, <Notice tone="warn">DNS was not checked. {error.message}</Notice>);
  });
}

function partlyPublished(error: unknown): PublishReport {
  if (error instanceof Refusal && "changes" in error.problem) return error.problem as PublishReport;
  throw error;
}

async function publish(scope: Scope, visit: Visit): Promise<View> {
  const body = { api_token: field(visit, "api_token") || undefined, apply: true, remember: visit.form.has("remember") };
  const report = await scope.api.send<PublishReport>("POST", "/publish", body).catch(partlyPublished);
  const outcome = (
    <Card title={`Changes to ${report.zone}`}>
      <Notice tone={report.applied ? "good" : "bad"}>
        {report.detail ?? "The records are published. Wait a few seconds, and then check DNS."}
      </Notice>
      <Table
        rows={report.changes}
        columns={{
          Record: ({ name, type }) => <code>{`${name} ${type}`}</code>,
          Change: ({ action, detail }) => [label(action), detail && <small>{detail}</small>],
          Result: ({ status }) => <Status of={status === "none" ? "unchanged" : status} />,
        }}
      />
    </Card>
  );
  return view({ ...scope, domain: await scope.api.get<DomainView>("") }, undefined, outcome);
}

async function forget(scope: Scope): Promise<string> {
  await scope.api.send("DELETE", "/publish");
  return scope.href("/dns", done("forgotten"));
}

export const dnsPage: Page = {
  path: `${DOMAIN_PAGE}/dns`,
  show: inDomain(show),
  actions: { check: inDomain(check), publish: inDomain(publish), forget: inDomain(forget) },
};
