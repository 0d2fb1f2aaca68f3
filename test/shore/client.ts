import { request } from "node:http";
import type { Event } from "../../agent/protocol/event.ts";
import { ROUTES } from "../../agent/protocol/routes.ts";
import { addVessel } from "../../shore/receiving/vessels.ts";
import { noise, sha256Of } from "../support/outbox.ts";
import { startReceiver } from "../support/receiver.ts";

export const PATIENTLY = { timeout: 90_000 };
export const TRACKS = noise("tracks", 1000);
export const SHA256 = sha256Of(TRACKS);
export const UPLOAD = `${ROUTES.uploads}/${SHA256}.tracks`;
export const CHUNK = { "content-type": "application/offset+octet-stream" };

/** Speaks to a receiver as a vessel does, one request at a time. */
export function clientFor({ url, token }: { url: string; token: string }) {
  const common = { authorization: `Bearer ${token}`, "tus-resumable": "1.0.0" };
  const call = (method: string, route: string, headers = {}, body?: string | Buffer) =>
    fetch(url + route, {
      method,
      body,
      headers: { ...common, ...headers },
    });
  const post = (route: string, body: unknown) =>
    call("POST", route, { "content-type": "application/json" }, JSON.stringify(body));
  return {
    call,
    post,
    send: (...events: Event[]) =>
      post(ROUTES.messages, { messages: events.map((body) => ({ kind: "event", body })) }),
    /** A request whose body is still to be written. */
    begin: (method: string, route: string, headers = {}) =>
      request(url + route, { method, headers: { ...common, ...headers } }).on("error", () => {}),
    create: (sha256 = SHA256, bytes = TRACKS.length, content?: Buffer) => {
      const headers = {
        "upload-length": bytes,
        "upload-metadata": `kind ${btoa("tracks")},sha256 ${btoa(sha256)}`,
      };
      return call("POST", ROUTES.uploads, { ...headers, ...(content && CHUNK) }, content);
    },
    patch: (offset: number, bytes: Buffer) =>
      call("PATCH", UPLOAD, { ...CHUNK, "upload-offset": offset }, bytes),
  };
}

/** A receiver with two vessels. */
export async function twoVessels(options?: Parameters<typeof startReceiver>[0]) {
  const receiver = await startReceiver(options);
  const token = await addVessel(receiver.store.database, "other");
  return { receiver, vessel: clientFor(receiver.https), other: clientFor({ ...receiver.https, token }) };
}
