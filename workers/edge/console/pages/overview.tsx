/** @jsxRuntime automatic @jsxImportSource hono/jsx */
import type { JSX } from "hono/jsx/jsx-runtime";
import { PERIODS, type Period, type Usage } from "../../../../src/provider/operations.ts";
import { Card, Empty, Facts, Figures, Notice } from "../ui/blocks.tsx";
import { BarChart, Gauge } from "../ui/charts.tsx";
import { label, number, size } from "../ui/format.ts";
import { DOMAIN_PAGE, inDomain, type Page, type Scope, type View, type Visit } from "../visit.ts";

type Point = Usage["series"][number];

function NextStep({ scope }: { scope: Scope }): JSX.Element | null {
  const { status, keys, usage, ownership, paused, importing } = scope.domain;
  const step = (text: string, below: string, link: string): JSX.Element => (
    <Notice tone={below === "/agents" ? undefined : "warn"}>
      {text} <a href={scope.href(below)}>{link}</a>.
    </Notice>
  );
  if (status === "suspended") return <Notice tone="bad">The operator has suspended this domain. No mail flows.</Notice>;
  if (status === "deleting") return <Notice tone="warn">This domain is being deleted.</Notice>;
  if (importing) return <Notice tone="warn">An import into this domain has not finished.</Notice>;
  if (paused) return step("The domain is paused, so its mail waits.", "/settings", "Resume it");
  if (status === "pending") return step("No mail flows until DNS proves the domain.", "/dns", "Publish its records");
  if (status === "moved") return step(`This domain has moved away. ${ownership.detail}`, "/dns", "Check its DNS");
  if (keys.some(({ state }) => state === "pending")) return step("A new key is waiting.", "/dns", "Publish its record");
  return usage.agents === 0 ? step("The domain is ready for mail.", "/agents", "Create its first agent") : null;
}

function Periods({ scope, current }: { scope: Scope; current: Period }): JSX.Element {
  return (
    <nav aria-label="Period">
      <ul>
        {PERIODS.map((period) => (
          <li>
            <a href={scope.href("", { period })} aria-current={period === current ? "true" : undefined}>
              {label(period)}
            </a>
          </li>
        ))}
      </ul>
    </nav>
  );
}

function Failures({ usage: { series, totals, refusals, period } }: { usage: Usage }): JSX.Element {
  if (totals.refused + totals.bounced === 0) {
    return <Empty title={`None in the last ${period}`}>Mail that is turned away is counted here, by its reason.</Empty>;
  }
  const bars = [
    { name: "Refused", tone: "bad", count: (point: Point) => point.refused },
    { name: "Bounced", tone: "plain", count: (point: Point) => point.bounced },
  ];
  const reasons = Object.entries(refusals).toSorted(([, one], [, other]) => other - one);
  return (
    <>
      <BarChart points={series} bars={bars} />
      {reasons.map(([code, count]) => (
        <div class="gauge">
          <code>{code}</code>
          <span>{number(count)}</span>
        </div>
      ))}
    </>
  );
}

async function show(scope: Scope, { c }: Visit): Promise<View> {
  const usage = await scope.api.get<Usage>("/usage", { period: c.req.query("period") });
  const { period, series, totals, queued, quotas, shares = [] } = usage;
  const traffic = [
    { name: "Sent", tone: "news", count: (point: Point) => point.submitted },
    { name: "Received", tone: "second", count: (point: Point) => point.received },
  ];
  const body = (
    <>
      <NextStep scope={scope} />
      <Figures
        of={{
          Sent: number(totals.submitted),
          Delivered: number(totals.delivered),
          Received: number(totals.received),
          "Queued now": queued > 0 ? <a href={scope.href("/queue")}>{number(queued)}</a> : "0",
        }}
      />
      <Card title="Traffic" tools={<Periods scope={scope} current={period} />}>
        {totals.submitted + totals.received > 0 ? (
          <BarChart points={series} bars={traffic} />
        ) : (
          <Empty title={`No mail in the last ${period}`}>
            Open <a href={scope.href("/agents")}>an agent</a> and send a test message. Counts can be a minute late.
          </Empty>
        )}
      </Card>
      <div class="pair">
        <Card title="Refusals and bounces">
          <Failures usage={usage} />
        </Card>
        <Card title="Quotas">
          {quotas.map(({ name, used, limit }) => (
            <Gauge
              name={label(name.replace(/_bytes$/, ""))}
              used={used}
              limit={limit}
              format={name.endsWith("_bytes") ? size : number}
            />
          ))}
          <Facts of={Object.fromEntries(shares.slice(0, 5).map(({ party, bytes }) => [party, size(bytes)]))} />
        </Card>
      </div>
    </>
  );
  return { title: "Overview", lead: `The domain's mail in the last ${period}.`, body };
}

export const overviewPage: Page = { path: DOMAIN_PAGE, show: inDomain(show) };
