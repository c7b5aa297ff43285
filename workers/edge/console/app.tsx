/** @jsxRuntime automatic @jsxImportSource hono/jsx */
/** The web console. It holds no rule of its own about data: what the API refuses, it shows as refused. */
import { Hono } from "hono";
import type { Env } from "../../../durable-objects/env.ts";
import { ERROR_STATUS, type Problem, Refusal } from "../../../src/errors.ts";
import { log } from "../../../src/provider/log.ts";
import type { EdgeContext } from "../http/context.ts";
import { releaseHold } from "../http/hold.ts";
import type { Dispatch } from "./api.ts";
import { assets } from "./assets/assets.ts";
import { checkCsrf, protect, readForm } from "./guards.ts";
import { PAGES } from "./pages/pages.ts";
import { endSession, readSession } from "./session.ts";
import { identify, SIGN_IN, showSignIn, signIn, toSignIn } from "./sign-in.tsx";
import { Failure, Frame, respond } from "./ui/frame.tsx";
import { field, type Page, ROOT, type View, type Visit } from "./visit.ts";

function problemOf(error: unknown): Problem {
  if (error instanceof Refusal) return error.problem;
  log("error", "console_failed", { cause: error instanceof Error ? (error.stack ?? error.message) : String(error) });
  return { error: "INTERNAL_ERROR", detail: "The page failed on our side. Try again." };
}

async function act(page: Page, visit: Visit): Promise<View | string> {
  const name = field(visit, "action");
  const action = page.actions && Object.hasOwn(page.actions, name) ? page.actions[name] : undefined;
  if (!action) throw new Refusal("INVALID_REQUEST", "This page has no such action.");
  try {
    return await action(visit);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    visit.problem = error.problem;
    return page.show(visit);
  }
}

async function serve(c: EdgeContext, dispatch: Dispatch, page: Page): Promise<Response> {
  const posted = c.req.method === "POST";
  const form = posted ? await readForm(c) : new URLSearchParams();
  const session = await readSession(c);
  if (!session) return toSignIn(c);
  if (posted) await checkCsrf(form, session);
  let visit: Visit | undefined;
  try {
    visit = { c, csrf: session.csrf, form, ...(await identify(c, dispatch, session.token)) };
    const view = await (posted ? act(page, visit) : page.show(visit));
    if (typeof view === "string") return c.redirect(view, 303);
    return await respond(c, <Frame visit={visit} view={view} />, visit.problem && ERROR_STATUS[visit.problem.error]);
  } catch (error) {
    const problem = problemOf(error);
    if (problem.error === "UNAUTHORIZED") return toSignIn(c);
    return respond(c, <Failure problem={problem} visit={visit} />, ERROR_STATUS[problem.error]);
  }
}

async function signOut(c: EdgeContext): Promise<Response> {
  const form = await readForm(c);
  const session = await readSession(c);
  if (session) await checkCsrf(form, session);
  endSession(c);
  return c.redirect(SIGN_IN, 303);
}

const MISSING: Page = {
  path: "*",
  show: () => Promise.reject(new Refusal("NOT_FOUND", "The console has no such page.")),
};

/** @param dispatch Answers a request to the public routes. */
export function webConsole(dispatch: Dispatch): Hono<{ Bindings: Env }> {
  const site = new Hono<{ Bindings: Env }>().basePath(ROOT);
  site.use(protect);
  site.use((c, next) => next().finally(() => releaseHold(c)));
  site.route("/assets", assets);
  site.get("/sign-in", showSignIn);
  site.post("/sign-in", (c) => signIn(c, dispatch));
  site.post("/sign-out", signOut);
  site.use(async (c, next) => (c.req.path === `${ROOT}/` ? c.redirect(ROOT) : next()));
  for (const page of [...PAGES, MISSING]) site.on(["GET", "POST"], page.path, (c) => serve(c, dispatch, page));
  site.onError((error, c) => {
    const problem = problemOf(error);
    return respond(c, <Failure problem={problem} />, ERROR_STATUS[problem.error]);
  });
  return site;
}
