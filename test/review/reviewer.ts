import path from "node:path";
import { onTestFinished } from "vitest";
import { ffmpegSettings } from "../../agent/media/settings.ts";
import type { Event, FileKind } from "../../agent/protocol/event.ts";
import { openReviewTools } from "../../agent/review/tools.ts";
import { storeMessages } from "../../shore/receiving/messages.ts";
import { addReviewer, openSession } from "../../shore/review/reviewers.ts";
import type { Tables } from "../../shore/store/database.ts";
import { tempFolder } from "../support/folders.ts";
import { holdFile, startReceiver, VESSEL } from "../support/receiver.ts";

export const ACCOUNT = { name: "reviewer-1", password: "a long enough password" };

export function postSession(url: string, body: object = ACCOUNT, headers = {}) {
  const init = { method: "POST", headers: { "content-type": "application/json", ...headers } };
  return fetch(`${url}/api/session`, { ...init, body: JSON.stringify(body) });
}

/** Calls the API as the page does, once signed in. */
export async function signedIn(url: string, account = ACCOUNT) {
  const answer = await postSession(url, account);
  return callerFor(url, answer.headers.get("set-cookie")?.split(";")[0] ?? "", (await answer.json()).csrf);
}

function callerFor(url: string, cookie: string, csrf: string) {
  const call = (method: string, route: string, body?: object, headers = {}) =>
    fetch(`${url}/api/${route}`, {
      method,
      headers: {
        cookie,
        "deckwatch-csrf": csrf,
        ...(body && { "content-type": "application/json" }),
        ...headers,
      },
      body: JSON.stringify(body),
    });
  async function get(route: string) {
    const response = await call("GET", route);
    if (!response.ok) throw new Error(`${route}: ${await response.text()}`);
    return response.json();
  }
  return { cookie, csrf, call, get };
}

// Hashed once, since that is slow by design.
let accountRow: Tables["reviewers"] | undefined;

/** A receiver with a reviewer, the exporters and ffmpeg. */
export async function startReviewing(options: Parameters<typeof startReceiver>[0] = {}) {
  const tools = await openReviewTools(ffmpegSettings.parse({}), path.join(tempFolder(), "scratch"));
  onTestFinished(tools.close);
  const receiver = await startReceiver({ ...options, review: { tools, ...options.review } });
  const { store, server } = receiver;
  if (accountRow) await store.database.insertInto("reviewers").values(accountRow).execute();
  else await addReviewer(store.database, ACCOUNT);
  accountRow = await store.database.selectFrom("reviewers").selectAll().executeTakeFirst();

  const receive = (events: Event[], vessel = VESSEL) =>
    storeMessages(
      store.database,
      vessel,
      events.map((body) => ({ kind: "event", body })),
    );
  async function hold(kind: FileKind, content: Buffer) {
    return { sha256: (await holdFile(store, VESSEL, kind, content)).sha256, bytes: content.length };
  }
  const { url } = server;
  /** A session without the password, whose check is slow by design. */
  async function sessionCookie() {
    return { name: `deckwatch-${new URL(url).port}`, value: await openSession(store.database, ACCOUNT.name) };
  }
  /** As `signedIn`, with such a session. */
  async function reviewer() {
    const { name, value } = await sessionCookie();
    const cookie = `${name}=${value}`;
    const { csrf } = await (await fetch(`${url}/api/session`, { headers: { cookie } })).json();
    return callerFor(url, cookie, csrf);
  }
  return { ...receiver, url, stop: server.close, receive, hold, sessionCookie, reviewer };
}
