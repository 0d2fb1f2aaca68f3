import { setTimeout as sleep } from "node:timers/promises";
import { idOf, type Message, revisionOf } from "../../agent/protocol/messages.ts";
import {
  batchReplySchema,
  type ItemKey,
  missingReplySchema,
  ROUTES,
  vesselReplySchema,
} from "../../agent/protocol/routes.ts";
import type { Destination, Item, SpooledFile, Transfer } from "../../agent/uplink/destination.ts";
import { KINDS_BY_VALUE } from "../../agent/uplink/queue.ts";
import type { HttpsSettings } from "../../agent/uplink/settings.ts";
import { ShoreClient } from "./shore-client.ts";
import { ShoreUpdates } from "./shore-updates.ts";
import { TusUploader } from "./tus-uploader.ts";

/** How long a message that the broker has taken may need to reach the receiver. */
const RELAY_MS = 1000;

function keyOf(item: Item): ItemKey {
  return "body" in item
    ? { kind: item.kind, id: idOf(item), revision: revisionOf(item) }
    : { kind: item.kind, sha256: item.sha256, bytes: item.bytes };
}

/** The receiver: messages in batches, files by tus, and updates the other way. */
export class HttpsDestination implements Destination {
  readonly name = "https";
  readonly kinds = KINDS_BY_VALUE;
  readonly metered = true;
  readonly address: string;
  readonly updates: ShoreUpdates;
  readonly #client: ShoreClient;
  readonly #uploader: TusUploader;
  /** The last batch may have arrived although its answer did not. */
  #inDoubt = false;
  /** Whether messages have lately been arriving through the broker, which makes them worth waiting for. */
  #brokerRelays = true;

  /**
   * Behind a broker, messages are only confirmed, and sent where they have not arrived: a broker's
   * acknowledgement does not mean that it has written them down, or that the receiver has subscribed.
   */
  constructor(
    settings: HttpsSettings,
    private readonly options: { vessel?: string; behindBroker?: boolean } = {},
  ) {
    this.updates = new ShoreUpdates(settings, options.vessel);
    this.#client = new ShoreClient(settings, options.vessel, this.updates.overhear);
    this.#uploader = new TusUploader(this.#client);
    this.address = this.#client.address;
  }

  async deliverMessages(all: readonly Message[], transfer: Transfer): Promise<Map<Message, string>> {
    const messages = await this.#notYetArrived(all, transfer);
    if (messages.length === 0) return new Map();
    this.#inDoubt = true;
    const { refused } = await this.#client.json(ROUTES.messages, { messages }, batchReplySchema, transfer);
    this.#inDoubt = false;
    return new Map(
      refused.flatMap(({ index, reason }) => (messages[index] ? [[messages[index], reason]] : [])),
    );
  }

  deliverFile(file: SpooledFile, transfer: Transfer): Promise<void> {
    return this.#uploader.upload(file, transfer);
  }

  async missing<T extends Item>(items: readonly T[], transfer: Transfer): Promise<T[]> {
    const question = { items: items.map(keyOf) };
    const { missing } = await this.#client.json(ROUTES.missing, question, missingReplySchema, transfer);
    return items.filter((_, index) => missing.includes(index));
  }

  async check(transfer: Transfer): Promise<void> {
    await this.#client
      .json(ROUTES.vessel, undefined, vesselReplySchema, transfer)
      .finally(() => this.release());
  }

  release(): void {
    this.#client.closeIdleConnections();
  }

  async #notYetArrived(messages: readonly Message[], transfer: Transfer): Promise<readonly Message[]> {
    if (!this.options.behindBroker) return this.#inDoubt ? this.missing(messages, transfer) : messages;
    let missing = await this.missing(messages, transfer);
    if (missing.length > 0 && this.#brokerRelays) {
      await sleep(RELAY_MS, undefined, { signal: transfer.signal });
      missing = await this.missing(missing, transfer);
    }
    this.#brokerRelays = missing.length < messages.length;
    return missing;
  }
}
