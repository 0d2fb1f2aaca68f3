import { once } from "node:events";
import type { ClientRequest, IncomingHttpHeaders } from "node:http";
import got, { type Method, type Request } from "got";
import { UsageError } from "../../../agent/platform/errors.ts";
import { PACKING, pack } from "../../../agent/protocol/packing.ts";
import { ROUTES, VESSEL_HEADER, vesselReplySchema } from "../../../agent/protocol/routes.ts";
import { DeliveryError, type Transfer } from "../../../agent/uplink/destination.ts";
import { addressOf, readSecret, readTls } from "../../../agent/uplink/endpoint.ts";
import {
  afterFailure,
  afterPass,
  type Direction,
  type Failure,
  LEAST_BYTES,
  sizingIn,
} from "../../../agent/uplink/link/request-size.ts";
import type { HttpsSettings } from "../../../agent/uplink/settings.ts";
import { explainNetworkError } from "../network-errors.ts";
import { failureOf, refusalBy } from "../proxy.ts";
import { Wire } from "../wire.ts";
import {
  type Answer,
  type AnswerHead,
  jsonIn,
  mayBeOverSize,
  passOnDate,
  unexpected,
} from "./shore-answers.ts";

/** Set aside for the headers of a request and its answer, until the socket has counted them. */
const HEADER_BYTES = 1000;
/** More than any error of the receiver's needs. */
const SHORT_ANSWER_BYTES = 4000;
const TIMEOUTS_MS = { lookup: 20_000, connect: 20_000, socket: 40_000, read: 120_000 };
/** How a receiver of an earlier release, or a firewall, turns down a packed body. */
const PACKING_REFUSALS = [400, 403, 406, 415, 422, 501];
const UNPACKED_FOR_MS = 24 * 3_600_000;

export interface ShoreRequest {
  method: Method;
  route: string;
  headers?: Record<string, string>;
  body?: Buffer;
  /** The size of a download, which is paid for beforehand. */
  answerBytes?: number;
  /** How many bytes beyond `SHORT_ANSWER_BYTES` to accept, given the answer's status and headers. */
  allowBytes?(head: AnswerHead): number;
}

/** A request failed, and the client has adapted, as by a smaller size. Build it again and retry at once. */
export class RetryNowError extends DeliveryError {}

/** Repeats `work` for as long as it throws `RetryNowError`. */
export async function withAdaptiveRetries<T>(work: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof RetryNowError)) throw error;
    }
  }
}

/**
 * Makes requests to the receiver, and charges each to the budget. It adapts their size and compression to
 * what gets through. All other retries are the uplink's job.
 */
export class ShoreClient {
  readonly address: string;
  private readonly wire: Wire;
  private readonly headers: Record<string, string | undefined>;
  /** Whether the last request came through, which makes the next one's size a likely cause of its failure. */
  private isAnswering = false;
  /**
   * The size of a packed request that was refused, by route, until a plain one has been tried in its place.
   */
  private readonly refusedPacked = new Map<string, number>();

  constructor(
    settings: HttpsSettings,
    vessel: string | undefined,
    private readonly onAnswer?: (headers: IncomingHttpHeaders) => void,
  ) {
    const token = readSecret(settings.token, "uplink.https.token").trim();
    if (!/^[!-~]+$/.test(token)) {
      throw new UsageError(
        'uplink.https.token: give only the word that "deckwatch shore add-vessel" printed.',
      );
    }
    this.address = addressOf(settings.url);
    this.headers = { authorization: `Bearer ${token}`, [VESSEL_HEADER]: vessel, "user-agent": "deckwatch" };
    this.wire = new Wire(this.address, this.address.startsWith("https:") ? readTls(settings) : {});
  }

  /** The request that posts `question`. On a costly link, the body is compressed. */
  posting(route: string, question: object, transfer: Transfer): ShoreRequest & { body: Buffer } {
    const body = Buffer.from(JSON.stringify(question));
    const request = { method: "POST", route, headers: { "content-type": "application/json" }, body } as const;
    const { packingRefusedAtMs = -Infinity } = transfer.learnt();
    const isRefused =
      this.refusedPacked.has(route) || Math.abs(Date.now() - packingRefusedAtMs) < UNPACKED_FOR_MS;
    if (!transfer.isDear || body.length <= LEAST_BYTES || isRefused) return request;
    return { ...request, headers: { ...request.headers, "content-encoding": PACKING }, body: pack(body) };
  }

  /** Call it within `withAdaptiveRetries`, and size the request by what the transfer has learnt. */
  async request(request: ShoreRequest, transfer: Transfer): Promise<Answer> {
    const bytes = sizeOf(request);
    await transfer.spend(HEADER_BYTES + bytes);
    const [wasAnswering, startMs] = [this.isAnswering, performance.now()];
    this.isAnswering = false;
    let carriedBytes: number | undefined;
    const outcome = await this.exchange(request, transfer.signal, (carried) => {
      carriedBytes = carried;
    }).catch((error: unknown) => this.explain(error, carriedBytes !== undefined));
    // A download that was cut is charged in full, since the rest may already have crossed the costly link.
    const isCut = outcome instanceof DeliveryError && carriedBytes !== undefined;
    const leastBytes = isCut && request.answerBytes ? HEADER_BYTES + bytes : 0;
    transfer.adjust(Math.max(leastBytes, this.wire.takeBytes()) - HEADER_BYTES - bytes);
    transfer.signal.throwIfAborted();

    if (outcome instanceof DeliveryError) {
      if (carriedBytes === undefined || outcome.blame !== "link") throw outcome;
      const failure = { bytes, isCertain: false, carriedBytes };
      throw await this.learnFrom(outcome, request, { ...failure, wasAnswering }, transfer);
    }
    if (request.headers?.["content-encoding"] && PACKING_REFUSALS.includes(outcome.statusCode)) {
      this.refusedPacked.set(request.route, bytes);
      throw new RetryNowError("link", "it takes no packed requests");
    }
    if (mayBeOverSize(outcome)) {
      const failure = { bytes, isCertain: outcome.statusCode === 413, carriedBytes: 0 };
      throw await this.learnFrom(unexpected(outcome), request, { ...failure, wasAnswering }, transfer);
    }
    this.isAnswering = outcome.statusCode < 300 || "tus-resumable" in outcome.headers;
    if (outcome.statusCode < 300 && bytes > 0) this.notePass(request, performance.now() - startMs, transfer);
    this.onAnswer?.(outcome.headers);
    if (outcome.headers["tus-resumable"]) passOnDate(outcome, transfer);
    return outcome;
  }

  /** The smallest request. Rejects unless the receiver answers it, and takes the token. */
  async greet(transfer: Transfer): Promise<void> {
    jsonIn(
      await this.request({ method: "GET", route: ROUTES.vessel }, transfer),
      vesselReplySchema,
      transfer,
    );
  }

  closeIdleConnections(): void {
    this.wire.closeIdle();
  }

  private notePass(request: ShoreRequest, tookMs: number, transfer: Transfer): void {
    const [direction, bytes] = [directionOf(request), sizeOf(request)];
    transfer.learn({
      [direction]: afterPass(sizingIn(transfer.learnt(), direction), direction, bytes, tookMs),
    });
    // A plain request at least as large has succeeded, so compression was refused, and not the size.
    if (bytes >= (this.refusedPacked.get(request.route) ?? Infinity))
      transfer.learn({ packingRefusedAtMs: Date.now() });
    this.refusedPacked.delete(request.route);
  }

  /**
   * Gives a `RetryNowError` in place of the error if another request, smaller or not, is worth making at
   * once.
   */
  private async learnFrom(
    error: DeliveryError,
    request: ShoreRequest,
    failure: Failure & { wasAnswering: boolean },
    transfer: Transfer,
  ): Promise<DeliveryError> {
    const direction = directionOf(request);
    const sizing = afterFailure(sizingIn(transfer.learnt(), direction), failure);
    if (!sizing) return error;
    // A receiver that is down behind its proxy fails requests of every size.
    if (!failure.isCertain && !failure.wasAnswering) await this.greet(transfer);
    transfer.learn({ [direction]: sizing });
    return new RetryNowError("link", error.message);
  }

  private async exchange(
    request: ShoreRequest,
    signal: AbortSignal,
    onConnected: (carriedBytes: number) => void,
  ): Promise<Answer> {
    const { method, route, headers, body } = request;
    const { agent, proxy } = this.wire.way;
    const stream = got.stream(this.address + route, {
      method,
      body: body ?? (method === "POST" ? "" : undefined),
      headers: { ...this.headers, ...headers },
      agent: { http: agent, https: agent as never },
      signal,
      timeout: TIMEOUTS_MS,
      retry: { limit: 0 },
      followRedirect: false,
      throwHttpErrors: false,
      // Nothing asks for a compressed answer, and one that comes anyway could grow without end.
      decompress: false,
    });
    stream.once("request", (sent: ClientRequest) =>
      sent.once("socket", (socket) => {
        const note = (carriedBytes: number): void => {
          this.wire.noteSocket(socket);
          onConnected(carriedBytes);
        };
        if (socket.connecting) socket.once("connect", () => note(0));
        else note(socket.bytesRead + socket.bytesWritten);
      }),
    );
    try {
      const answer = await readAnswer(stream, request);
      if (proxy && answer.statusCode === 407) throw refusalBy(proxy, answer.statusCode);
      return this.address.startsWith("http:") ? { ...answer, via: proxy?.name } : answer;
    } finally {
      stream.on("error", () => {}).destroy();
      if (signal.aborted) this.wire.stopDialling();
    }
  }

  private explain(error: unknown, hasConnected: boolean): DeliveryError {
    const explained = [error, (error as Error).cause].find((one) => one instanceof DeliveryError);
    if (explained) return explained;
    const { proxy } = this.wire.way;
    if (proxy && !hasConnected) return failureOf(proxy, error);
    const failure = explainNetworkError(error);
    if (proxy) failure.message = `through ${proxy.name}, ${failure.message}`;
    return failure;
  }
}

function directionOf({ answerBytes }: ShoreRequest): Direction {
  return answerBytes ? "down" : "up";
}

function sizeOf({ answerBytes, body }: ShoreRequest): number {
  return answerBytes ?? body?.length ?? 0;
}

async function readAnswer(stream: Request, { method, allowBytes }: ShoreRequest): Promise<Answer> {
  const [{ statusCode, statusMessage, headers }] = (await once(stream, "response")) as [AnswerHead];
  const head = { statusCode, statusMessage, headers };
  const mostBytes = SHORT_ANSWER_BYTES + (allowBytes?.(head) ?? 0);
  const tooLong = { ...head, body: Buffer.alloc(0), isTooLong: true };
  if (Number(headers["content-length"]) > mostBytes && method !== "HEAD") return tooLong;
  const blocks: Buffer[] = [];
  let bytes = 0;
  for await (const block of stream) {
    bytes += block.length;
    if (bytes > mostBytes) return tooLong;
    blocks.push(block);
  }
  return { ...head, body: Buffer.concat(blocks), isTooLong: false };
}
