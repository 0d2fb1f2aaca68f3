import { setTimeout as sleep } from "node:timers/promises";
import { idOf, type Message, revisionOf } from "../../../agent/protocol/messages.ts";
import {
  batchReplySchema,
  type ItemKey,
  missingReplySchema,
  ROUTES,
} from "../../../agent/protocol/routes.ts";
import {
  DeliveryError,
  type Destination,
  type Item,
  type Transfer,
  type VerifiedFile,
} from "../../../agent/uplink/destination.ts";
import { sizingIn } from "../../../agent/uplink/link/request-size.ts";
import { KINDS_BY_VALUE } from "../../../agent/uplink/sending/queue.ts";
import type { HttpsSettings } from "../../../agent/uplink/settings.ts";
import { type AnswerHead, jsonIn } from "./shore-answers.ts";
import { RetryNowError, ShoreClient, type ShoreRequest, withAdaptiveRetries } from "./shore-client.ts";
import { ShoreUpdates } from "./shore-updates.ts";
import { TusUploader } from "./tus-uploader.ts";

/** How long a message that the broker has taken may need to reach the receiver. */
const RELAY_MS = 1000;
/** The bytes that an answer may use for each item in the request, as for the reason of a refusal. */
const ANSWER_BYTES_AN_ITEM = 300;

/** The receiver: messages in batches, files by tus, and updates the other way. */
export class HttpsDestination implements Destination {
  readonly name = "https";
  readonly kinds = KINDS_BY_VALUE;
  readonly metered = true;
  readonly address: string;
  readonly updates: ShoreUpdates;
  private readonly client: ShoreClient;
  private readonly uploader: TusUploader;
  /** The last batch may have arrived although its answer did not. */
  private inDoubt = false;
  /** Whether messages have lately been arriving through the broker, which makes them worth waiting for. */
  private brokerRelays = true;

  /**
   * Behind a broker, messages are only confirmed, and sent where they have not arrived: a broker's
   * acknowledgement does not mean that it has written them down, or that the receiver has subscribed.
   */
  constructor(
    settings: HttpsSettings,
    private readonly options: { vessel?: string; behindBroker?: boolean } = {},
  ) {
    this.updates = new ShoreUpdates(settings, options.vessel);
    this.client = new ShoreClient(settings, options.vessel, this.updates.overhear);
    this.uploader = new TusUploader(this.client);
    this.address = this.client.address;
  }

  deliverMessages(messages: readonly Message[], transfer: Transfer): Promise<Map<Message, string>> {
    return withAdaptiveRetries(async () => {
      const unsent = await this.notYetArrived(messages, transfer);
      this.inDoubt = true;
      const refusals = new Map(await this.send(unsent, transfer));
      this.inDoubt = false;
      return refusals;
    });
  }

  deliverFile(file: VerifiedFile, transfer: Transfer): Promise<void> {
    return this.uploader.uploadFile(file, transfer);
  }

  missing<T extends Item>(items: readonly T[], transfer: Transfer): Promise<T[]> {
    return withAdaptiveRetries(async () => {
      if (items.length === 0) return [];
      const request = this.listing(ROUTES.missing, { items: items.map(keyOf) }, items.length, transfer);
      if (items.length > 1 && request.body.length > sizingIn(transfer.learnt(), "up").bytes) {
        const lacking: T[] = [];
        for (const half of halvesOf(items)) lacking.push(...(await this.missing(half, transfer)));
        return lacking;
      }
      const { missing } = jsonIn(await this.client.request(request, transfer), missingReplySchema, transfer);
      return items.filter((_, index) => missing.includes(index));
    });
  }

  check(transfer: Transfer): Promise<void> {
    return this.client.greet(transfer).finally(() => this.release());
  }

  release(): void {
    this.client.closeIdleConnections();
  }

  private listing(
    route: string,
    list: object,
    items: number,
    transfer: Transfer,
  ): ShoreRequest & { body: Buffer } {
    const allowBytes = ({ headers }: AnswerHead): number =>
      headers["content-type"]?.startsWith("application/json") ? items * ANSWER_BYTES_AN_ITEM : 0;
    return { ...this.client.posting(route, list, transfer), allowBytes };
  }

  /** Sends messages in as many requests as their size needs, and gives those that were refused. */
  private async send(messages: readonly Message[], transfer: Transfer): Promise<[Message, string][]> {
    const [first, second] = messages;
    if (!first) return [];
    const request = this.listing(ROUTES.messages, { messages }, messages.length, transfer);
    const post = async (): Promise<[Message, string][]> => {
      const { refused } = jsonIn(await this.client.request(request, transfer), batchReplySchema, transfer);
      return refused.flatMap(({ index, reason }) => (messages[index] ? [[messages[index], reason]] : []));
    };
    if (request.body.length <= sizingIn(transfer.learnt(), "up").bytes) return post();
    if (!second) return this.sendLarge(first, post, transfer);
    const refusals: [Message, string][] = [];
    for (const half of halvesOf(messages)) {
      const refused = await this.send(half, transfer);
      if (refused.length < half.length) transfer.progressed();
      refusals.push(...refused);
    }
    return refusals;
  }

  /**
   * Uploads a large message by tus. If the receiver refuses that, the message is posted whole. If that fails
   * too, it is reported as refused, so that it does not block the others.
   */
  private async sendLarge(
    message: Message,
    post: () => Promise<[Message, string][]>,
    transfer: Transfer,
  ): Promise<[Message, string][]> {
    try {
      await this.uploader.uploadMessage(message, transfer);
      return [];
    } catch (error) {
      if (!(error instanceof DeliveryError) || error.blame !== "item") throw error;
    }
    return post().catch((error: unknown) => {
      if (!(error instanceof DeliveryError) || error instanceof RetryNowError) throw error;
      const remedy = "it may be too large for one request, and only a newer receiver takes it in pieces";
      return [[message, `${error.message}; ${remedy}`]];
    });
  }

  private async notYetArrived(messages: readonly Message[], transfer: Transfer): Promise<readonly Message[]> {
    if (!this.options.behindBroker) return this.inDoubt ? this.missing(messages, transfer) : messages;
    let missing = await this.missing(messages, transfer);
    if (missing.length > 0 && this.brokerRelays) {
      await sleep(RELAY_MS, undefined, { signal: transfer.signal });
      missing = await this.missing(missing, transfer);
    }
    this.brokerRelays = missing.length < messages.length;
    return missing;
  }
}

function keyOf(item: Item): ItemKey {
  return "body" in item
    ? { kind: item.kind, id: idOf(item), revision: revisionOf(item) }
    : { kind: item.kind, sha256: item.sha256, bytes: item.bytes };
}

function halvesOf<T>(items: readonly T[]): T[][] {
  const middle = Math.ceil(items.length / 2);
  return [items.slice(0, middle), items.slice(middle)];
}
