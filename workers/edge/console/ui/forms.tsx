/** @jsxRuntime automatic @jsxImportSource hono/jsx */
/** Forms. One that was refused comes back with what was typed in it. */
import { type Child, createContext, type PropsWithChildren, useContext } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { withQuery } from "../api.ts";
import type { View, Visit } from "../visit.ts";
import { Card, Copy, Facts, Notice, Pager } from "./blocks.tsx";

export const VisitContext = createContext<Visit | undefined>(undefined);

function useVisit(): Visit {
  const visit = useContext(VisitContext);
  if (!visit) throw new Error("A form needs a Frame around it.");
  return visit;
}

function useTyped(name: string): string | undefined {
  const { problem, form } = useVisit();
  return (problem && form.get(name)) ?? undefined;
}

/** This page, without the outcome of the last action. */
export function here({ c }: Visit, query: Record<string, string | null | undefined> = {}): string {
  return withQuery(new URL(c.req.url).pathname, { ...c.req.query(), done: undefined, ...query });
}

/** For a list whose route takes `cursor` and gives `next`. */
export function NextPage({ next }: { next: string | null }): JSX.Element {
  const visit = useVisit();
  const first = visit.c.req.query("cursor") && here(visit, { cursor: undefined });
  return <Pager links={{ "First page": first, "Next page": next && here(visit, { cursor: next }) }} />;
}

interface FormProps {
  action: string;
  to?: string;
  values?: Record<string, string>;
  class?: string;
}

export function Form({ action, to, values, children, ...rest }: PropsWithChildren<FormProps>): JSX.Element {
  const visit = useVisit();
  return (
    <form method="post" action={to ?? here(visit)} class={rest.class ?? "fields"}>
      {Object.entries({ ...values, action, csrf: visit.csrf }).map(([name, value]) => (
        <input type="hidden" name={name} value={value} />
      ))}
      {children}
    </form>
  );
}

export function Submit({ children, danger }: PropsWithChildren<{ danger?: boolean }>): JSX.Element {
  return (
    <button type="submit" class={danger ? "primary danger" : "primary"}>
      {children}
    </button>
  );
}

/** A form that is one button. `about` tells it from the same button in other rows. */
export function Action(props: FormProps & { label: string; about?: string; danger?: boolean }): JSX.Element {
  const { label, about, danger, ...form } = props;
  return (
    <Form {...form} class="inline">
      <button type="submit" class={danger ? "danger" : undefined} aria-label={about && `${label} ${about}`}>
        {label}
      </button>
    </Form>
  );
}

interface FieldProps {
  name: string;
  label: string;
  hint?: Child;
  value?: string | undefined;
  placeholder?: string;
  optional?: boolean;
  kind?: "password" | "lines";
  /** Labels by value. They make it a menu. */
  options?: Record<string, string>;
}

export function Field({ name, label, hint, value, placeholder, optional, kind, options }: FieldProps): JSX.Element {
  const typed = useTyped(name);
  const text = kind === "password" ? undefined : (typed ?? value);
  const id = `field-${name}`;
  const control = { id, name, required: !optional, "aria-describedby": hint ? `${id}-hint` : undefined };
  // With "off", a browser would still fill a password field with the token that it saved at sign-in.
  const autocomplete = kind === "password" ? "new-password" : "off";
  const plain = { placeholder, autocomplete, autocapitalize: "none", spellcheck: false } as const;
  return (
    <div class={kind === "lines" ? "field wide" : "field"}>
      <label for={id}>
        {label} {optional && <span class="muted">(optional)</span>}
      </label>
      {options && (
        <select {...control}>
          {Object.entries(options).map(([option, shown]) => (
            <option value={option} selected={option === text}>
              {shown}
            </option>
          ))}
        </select>
      )}
      {kind === "lines" && (
        <textarea {...control} {...plain} rows={3}>
          {text}
        </textarea>
      )}
      {!options && kind !== "lines" && <input {...control} {...plain} type={kind ?? "text"} value={text} />}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

export function Checkbox({ name, children }: PropsWithChildren<{ name: string }>): JSX.Element {
  return (
    <label class="check">
      <input type="checkbox" name={name} checked={useTyped(name) !== undefined} /> {children}
    </label>
  );
}

export function isConfirmed({ form }: Visit): boolean {
  return form.has("confirmed");
}

interface Question {
  title: string;
  effect: string;
  fields?: Child;
  button: string;
}

/** Asks before an action that cannot be undone, and posts the same form again if the answer is yes. */
export function confirmation(visit: Visit, ask: Question): View {
  const values = { ...Object.fromEntries(visit.form), confirmed: "yes" };
  const body = (
    <div class="card">
      <p>{ask.effect}</p>
      <Form action={visit.form.get("action") ?? ""} values={values}>
        {ask.fields}
        <div class="actions">
          <Submit danger>{ask.button}</Submit>
          <a class="button" href={here(visit)}>
            Go back
          </a>
        </div>
      </Form>
    </div>
  );
  return { title: ask.title, body };
}

interface Secrets {
  title: string;
  lead: Child;
  values: Record<string, string>;
  /** Shown below the secrets. */
  more?: Child;
  onward: { label: string; href: string };
}

/** The answer to a POST, and never stored or put in an address. */
export function shownOnce({ title, lead, values, more, onward }: Secrets): View {
  const facts = Object.entries(values).map(([name, text]) => [name, <Copy what={name} text={text} />]);
  const body = (
    <>
      <Notice tone="warn">Copy this now. It is shown only once.</Notice>
      <Card title="Credentials" lead={lead}>
        <Facts of={Object.fromEntries(facts)} />
      </Card>
      {more}
      <p>
        <a class="button primary" href={onward.href}>
          {onward.label}
        </a>
      </p>
    </>
  );
  return { title, body };
}
