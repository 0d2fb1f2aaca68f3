import type { Session } from "../api.ts";

/** An error response from the server, worded for the user. Status 0 means that the server did not answer. */
export class Refusal extends Error {
  constructor(
    message: string,
    readonly status: number,
  ) {
    super(message);
  }
}

export const signedIn: { session?: Session } = {};

export function mayChange(): boolean {
  return signedIn.session?.readOnly === false;
}

export async function call(path: string, init: RequestInit): Promise<Response> {
  const headers = { ...init.headers, "deckwatch-csrf": signedIn.session?.csrf ?? "" };
  const response = await fetch(`api/${path}`, { ...init, headers }).catch(() => {
    init.signal?.throwIfAborted();
    throw new Refusal("The server cannot be reached. Check the connection, then try again.", 0);
  });
  if (response.ok) return response;
  if (response.status === 401 && signedIn.session) dispatchEvent(new Event("signed-out"));
  const isOurs = response.headers.get("content-type")?.startsWith("text/plain");
  const reason = isOurs ? await response.text() : `The server answered ${response.status}. Try again.`;
  throw new Refusal(reason, response.status);
}

export async function get<T>(path: string, signal?: AbortSignal): Promise<T> {
  return (await call(path, { signal })).json();
}

export async function send<T>(
  method: "POST" | "PUT" | "DELETE",
  path: string,
  body: object = {},
): Promise<T> {
  const headers = { "content-type": "application/json" };
  return (await call(path, { method, headers, body: JSON.stringify(body) })).json();
}

/** Repeats `work` while the view is open and the tab is visible. A failure leaves the view as it is. */
export function poll(everyMs: number, signal: AbortSignal, work: () => Promise<unknown>): void {
  setTimeout(async () => {
    if (signal.aborted) return;
    if (!document.hidden) await work().catch(() => {});
    poll(everyMs, signal, work);
  }, everyMs);
}
