import { createHash } from "node:crypto";
import { constants, createReadStream } from "node:fs";
import { access, readFile } from "node:fs/promises";
import path from "node:path";
import { isDeepStrictEqual } from "node:util";
import { causeOf, isDiskFull } from "../../agent/platform/errors.ts";
import { makeFolderDurably, sha256OfFile, writeDurably } from "../../agent/platform/files.ts";
import { FILE_EXTENSIONS } from "../../agent/protocol/event.ts";
import { idOf, type Message } from "../../agent/protocol/messages.ts";
import {
  DeliveryError,
  type Destination,
  type Item,
  type Transfer,
  type VerifiedFile,
} from "../../agent/uplink/destination.ts";
import { KINDS_BY_VALUE } from "../../agent/uplink/sending/queue.ts";

/**
 * A plain folder, such as a stick that is carried ashore: `events/<id>/`, `reports/`, `chain/`, `review/` and
 * `companions/`.
 */
export class FolderDestination implements Destination {
  readonly name = "folder";
  readonly kinds = KINDS_BY_VALUE;
  readonly metered = false;

  constructor(readonly address: string) {}

  async deliverMessages(messages: readonly Message[], { signal }: Transfer): Promise<Map<Message, string>> {
    for (const message of messages) {
      if (await this.holds(message, signal)) continue;
      await this.write(message, `${JSON.stringify(message.body, null, 2)}\n`, signal);
    }
    return new Map();
  }

  deliverFile(file: VerifiedFile, { signal }: Transfer): Promise<void> {
    return this.write(file, verifiedBytes(file, signal), signal);
  }

  async missing(items: readonly Item[], { signal }: Transfer): Promise<Item[]> {
    const missing: Item[] = [];
    for (const item of items) if (!(await this.holds(item, signal))) missing.push(item);
    return missing;
  }

  async check(): Promise<void> {
    try {
      await makeFolderDurably(this.address);
      await access(this.address, constants.W_OK);
    } catch (error) {
      throw new DeliveryError("settings", `it cannot be written to: ${causeOf(error)}`);
    }
  }

  private pathOf(item: Item): string {
    if (item.kind === "report") return path.join(this.address, "reports", `${item.body.day}.json`);
    if (item.kind === "chain")
      return path.join(this.address, "chain", item.body.chain, `${item.body.first}-${idOf(item)}.json`);
    if (item.kind === "review") return path.join(this.address, "review", `${item.body.id}.json`);
    if (item.kind === "companion") return path.join(this.address, "companions", item.name);
    if (item.kind === "event") return path.join(this.address, "events", item.body.id, "event.json");
    return path.join(this.address, "events", item.event.id, `${item.kind}.${FILE_EXTENSIONS[item.kind]}`);
  }

  private async holds(item: Item, signal: AbortSignal): Promise<boolean> {
    try {
      if (!("body" in item)) return (await sha256OfFile(this.pathOf(item), signal)) === item.sha256;
      const body = JSON.parse(await readFile(this.pathOf(item), { encoding: "utf8", signal }));
      const isRevised = item.kind === "event" || item.kind === "report";
      return isRevised ? body.revision >= item.body.revision : isDeepStrictEqual(body, item.body);
    } catch {
      signal.throwIfAborted();
      return false;
    }
  }

  private async write(item: Item, data: string | AsyncIterable<Buffer>, signal: AbortSignal): Promise<void> {
    await this.check();
    await writeDurably(this.pathOf(item), data).catch((error: unknown) => {
      signal.throwIfAborted();
      throw new DeliveryError(
        isDiskFull(error) ? "link" : "unknown",
        `${this.pathOf(item)} cannot be written: ${causeOf(error)}`,
      );
    });
  }
}

/** A file's bytes, ending in an error unless they match its hash. */
async function* verifiedBytes(file: VerifiedFile, signal: AbortSignal): AsyncGenerator<Buffer> {
  const hash = createHash("sha256");
  for await (const block of createReadStream(file.path, { highWaterMark: 1 << 20, signal })) {
    hash.update(block);
    yield block;
  }
  if (hash.digest("hex") !== file.sha256) throw new Error(`${file.path} does not match its hash`);
}
