import type { IncomingHttpHeaders } from "node:http";
import { ROUTES, UPDATE_HEADER } from "../../../agent/protocol/routes.ts";
import { type CheckIn, MOST_UPDATE_BYTES, offerSchema } from "../../../agent/protocol/update.ts";
import type { Transfer, UpdateSource } from "../../../agent/uplink/destination.ts";
import { sizingIn } from "../../../agent/uplink/link/request-size.ts";
import type { HttpsSettings } from "../../../agent/uplink/settings.ts";
import { type AnswerHead, jsonIn, unexpected } from "./shore-answers.ts";
import { ShoreClient, withAdaptiveRetries } from "./shore-client.ts";

/** Updates from the receiver: the head in answer to a check-in, and the weights by ranges. */
export class ShoreUpdates implements UpdateSource {
  offeredVersion: number | undefined;
  /** Not shared with the outbox, so that neither closes a connection that the other is about to reuse. */
  private readonly client: ShoreClient;

  constructor(settings: HttpsSettings, vessel: string | undefined) {
    this.client = new ShoreClient(settings, vessel, this.overhear);
  }

  /** Notes the assigned version from the headers. Call it for every answer from the receiver. */
  readonly overhear = (headers: IncomingHttpHeaders): void => {
    this.offeredVersion = Number(headers[UPDATE_HEADER]) || this.offeredVersion;
  };

  checkIn(checkIn: CheckIn, transfer: Transfer): ReturnType<UpdateSource["checkIn"]> {
    // Escaping the head's quotes in JSON can double its size.
    const allowBytes = ({ headers }: AnswerHead): number =>
      headers[UPDATE_HEADER] ? 2 * MOST_UPDATE_BYTES : 0;
    return withAdaptiveRetries(async () => {
      const request = { ...this.client.posting(ROUTES.update, checkIn, transfer), allowBytes };
      const answer = await this.client.request(request, transfer);
      return answer.statusCode === 404 ? undefined : jsonIn(answer, offerSchema, transfer);
    });
  }

  readWeights(sha256: string, part: { start: number; bytes: number }, transfer: Transfer): Promise<Buffer> {
    return withAdaptiveRetries(async () => {
      const bytes = Math.min(part.bytes, sizingIn(transfer.learnt(), "down").bytes, transfer.sliceBytes());
      const answer = await this.client.request(
        {
          method: "GET",
          route: `${ROUTES.weights}/${sha256}`,
          headers: { range: `bytes=${part.start}-${part.start + bytes - 1}` },
          answerBytes: bytes,
          allowBytes: ({ statusCode }) => (statusCode === 206 ? bytes : 0),
        },
        transfer,
      );
      if (answer.statusCode !== 206 || answer.body.length !== bytes) throw unexpected(answer);
      return answer.body;
    });
  }

  release(): void {
    this.client.closeIdleConnections();
  }
}
