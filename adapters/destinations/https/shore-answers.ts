// What an answer from the receiver's address means. A proxy or a harbour's log-in page may have given it
// instead.
import type { IncomingHttpHeaders } from "node:http";
import type { z } from "zod";
import { parseJson } from "../../../agent/protocol/commands.ts";
import { CHECKSUM_MISMATCH } from "../../../agent/protocol/routes.ts";
import { type Blame, DeliveryError, type Transfer } from "../../../agent/uplink/destination.ts";

/** The wait after an oversized answer. Even the part of it that was in transit costs bytes. */
const AFTER_LARGE_PAGE_MS = 120_000;

export interface AnswerHead {
  statusCode: number;
  statusMessage?: string;
  headers: IncomingHttpHeaders;
}

export interface Answer extends AnswerHead {
  body: Buffer;
  /** The body was longer than any that the receiver would send, and was not read to its end. */
  isTooLong: boolean;
  /** The name of the box's own proxy, if the answer may have come from the proxy. */
  via?: string;
}

/** Retry-After in either spelling. A date is read against the server's clock, since ours may be wrong. */
export function retryAfterMs({ "retry-after": value, date }: IncomingHttpHeaders): number | undefined {
  if (value === undefined) return undefined;
  const waitMs = /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.parse(date ?? "");
  return waitMs >= 0 ? waitMs : undefined;
}

function isPlain({ headers }: AnswerHead): boolean {
  return headers["content-type"]?.startsWith("text/plain") === true;
}

/**
 * Whether a smaller request might fare better. Firewalls refuse a large one with 400 or 403, and proxies with
 * 5xx.
 */
export function mayBeOverSize(answer: AnswerHead): boolean {
  const { statusCode, headers } = answer;
  if (statusCode === 408) return true;
  if (statusCode < 400 || headers["tus-resumable"]) return false;
  if (statusCode === 413) return true;
  if (headers["retry-after"] || [401, 404, 407, 410, 429, 511].includes(statusCode)) return false;
  // The receiver gives its own reasons in plain text.
  return !(isPlain(answer) && [400, 403, 415, 500].includes(statusCode));
}

function blameFor(status: number): Blame {
  if (status === 401 || status === 403) return "settings";
  if ([400, 413, 415, 422].includes(status)) return "item";
  // A redirect or a 404 may well be a harbour's log-in page.
  return [409, 410, CHECKSUM_MISMATCH, 500].includes(status) ? "unknown" : "link";
}

/** The error for an answer that the protocol does not allow for. */
export function unexpected(answer: Answer): DeliveryError {
  const { statusCode, statusMessage, headers, body, isTooLong, via } = answer;
  const waitMs = retryAfterMs(headers) ?? (isTooLong ? AFTER_LARGE_PAGE_MS : undefined);
  if (statusCode < 400 || statusCode === 404 || statusCode === 511) {
    const check = `check the url${via ? `, ${via}` : ""}, and whether the network wants a log-in`;
    return new DeliveryError(
      "link",
      `the answer (${statusCode}) is not a Deckwatch receiver's; ${check}`,
      waitMs,
    );
  }
  const reason =
    (isPlain(answer) && body.toString().trim().slice(0, 200).replace(/\.$/, "")) || statusMessage;
  const hint = blameFor(statusCode) === "settings" ? "; check the token and the vessel's name" : "";
  const message = `the receiver${via ? ` or ${via}` : ""} answered ${statusCode} (${reason})${hint}`;
  return new DeliveryError(blameFor(statusCode), message, waitMs);
}

/** A harbour's log-in page has a date too, so call this only for an answer that keeps to the protocol. */
export function passOnDate({ headers }: AnswerHead, transfer: Transfer): void {
  const timeMs = Date.parse(headers.date ?? "");
  if (!Number.isNaN(timeMs)) transfer.heardTime(timeMs);
}

export function jsonIn<T>(answer: Answer, schema: z.ZodType<T>, transfer: Transfer): T {
  const json = schema.safeParse(parseJson(answer.body));
  if (answer.statusCode !== 200 || !json.success) throw unexpected(answer);
  passOnDate(answer, transfer);
  return json.data;
}
