/** @jsxRuntime automatic @jsxImportSource hono/jsx */
/** The parts that pages are made of. Everything given to them is escaped. */
import type { Child, PropsWithChildren } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { label, relative, utc } from "./format.ts";

export type Tone = "news" | "good" | "warn" | "bad";

const TONES: Record<Tone, string[]> = {
  news: ["unread"],
  good: ["active", "found", "answers", "signed", "online", "delivered", "acknowledged", "applied", "resolved"],
  warn: ["pending", "moved", "deleting", "missing", "queued", "retiring", "unconfirmed", "not_applied"],
  bad: ["suspended", "wrong", "fails", "revoked", "bounced", "refused", "undelivered", "dead_letter"],
};

export function Status({ of }: { of: string }): JSX.Element {
  const tone = Object.entries(TONES).find(([, names]) => names.includes(of))?.[0] ?? "plain";
  return <span class={`status ${tone}`}>{label(of)}</span>;
}

export function Notice({ tone, children }: PropsWithChildren<{ tone?: Tone }>): JSX.Element {
  return (
    <p class={`notice ${tone ?? "news"}`} role={tone === "bad" ? "alert" : "status"}>
      {children}
    </p>
  );
}

export function Card(props: PropsWithChildren<{ title: string; lead?: Child; tools?: Child }>): JSX.Element {
  return (
    <section class="card">
      <header>
        <div>
          <h2>{props.title}</h2>
          {props.lead && <p class="muted">{props.lead}</p>}
        </div>
        {props.tools}
      </header>
      {props.children}
    </section>
  );
}

/** Says what is absent, and in its children what to do next. */
export function Empty({ title, children }: PropsWithChildren<{ title: string }>): JSX.Element {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p class="muted">{children}</p>
    </div>
  );
}

export function Time({ of, exact }: { of: string | number | null | undefined; exact?: boolean }): JSX.Element {
  if (!of) return <span class="muted">Never</span>;
  return (
    <time datetime={new Date(of).toISOString()} title={utc(of)}>
      {exact ? utc(of) : relative(of, Date.now())}
    </time>
  );
}

/** @param what Completes "Copy …" for someone who cannot see what the button stands beside. */
export function Copy({ what, text }: { what: string; text: string }): JSX.Element {
  return (
    <div class="copy">
      <code>{text}</code>
      <button type="button" data-copy aria-label={`Copy ${what}`}>
        Copy
      </button>
    </div>
  );
}

/** Leaves out a fact that has no value. */
export function Facts({ of }: { of: Record<string, Child> }): JSX.Element {
  const known = Object.entries(of).filter(([, value]) => value || value === 0);
  return (
    <dl class="facts">
      {known.map(([name, value]) => (
        <div>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function Figures({ of }: { of: Record<string, Child> }): JSX.Element {
  return (
    <dl class="figures">
      {Object.entries(of).map(([name, value]) => (
        <div>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

interface TableProps<Row> {
  rows: Row[];
  columns: Record<string, (row: Row) => Child>;
  actions?: (row: Row) => Child;
  empty?: Child;
}

/** On a phone each row becomes a block, and `data-label` stands in for the column's heading. */
export function Table<Row>({ rows, columns, actions, empty }: TableProps<Row>): JSX.Element {
  if (rows.length === 0) return <>{empty}</>;
  return (
    <table>
      <thead>
        <tr>
          {Object.keys(columns).map((heading) => (
            <th scope="col">{heading}</th>
          ))}
          {actions && (
            <th scope="col">
              <span class="unseen">Actions</span>
            </th>
          )}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr>
            {Object.entries(columns).map(([heading, cell]) => (
              <td data-label={heading}>
                <div>{cell(row)}</div>
              </td>
            ))}
            {actions && (
              <td>
                <div class="actions">{actions(row)}</div>
              </td>
            )}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

/** Links by their labels. One with no address is left out. */
export function Pager({ links }: { links: Record<string, string | false | null | undefined> }): JSX.Element | null {
  const shown = Object.entries(links).flatMap(([text, href]) =>
    href
      ? [
          <a class="button" href={href}>
            {text}
          </a>,
        ]
      : [],
  );
  if (shown.length === 0) return null;
  return (
    <nav class="actions" aria-label="Pages">
      {shown}
    </nav>
  );
}
