import path from "node:path";
import { batchOf } from "../../ledger/chain/chain.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import type { Delivery } from "../../ledger/outbox/deliveries.ts";
import { contentOf } from "../../ledger/outbox/outbox.ts";
import { causeOf } from "../../platform/errors.ts";
import { sha256OfFile } from "../../platform/files.ts";
import type { Message } from "../../protocol/messages.ts";
import type { FileItem } from "../destination.ts";

/** A file's path is null once it is pruned. */
export type StoredItem = Message | (FileItem & { path: string | null });

/** What an outbox entry stands for. Undefined if it has since been replaced or taken out. */
export function loadItem(
  ledger: Ledger,
  { id, kind }: Pick<Delivery, "id" | "kind">,
): StoredItem | undefined {
  const content = contentOf(ledger, id);
  if (!content) return undefined;
  const body = JSON.parse(content.json);
  if (kind === "event" || kind === "review") return { kind, body };
  // Outbox ids only rise, so a report that a broker held up cannot replace a later one.
  if (kind === "report") return { kind, body: { ...body, revision: id } };
  if (kind === "chain") {
    const batch = batchOf(ledger, body);
    return batch && { kind, body: batch };
  }
  const { bytes, sha256 } = content;
  if (bytes === null || sha256 === null) return undefined;
  const file = { bytes, sha256, path: content.path && path.join(ledger.stateFolder, content.path) };
  return kind === "companion" ? { ...file, kind, name: body.name } : { ...file, kind, event: body };
}

/** Why a spooled file cannot be sent, if it cannot. Reading it costs far less than sending it in vain. */
export async function faultOf(
  file: string,
  sha256: string,
  signal: AbortSignal,
): Promise<string | undefined> {
  try {
    return (await sha256OfFile(file, signal)) === sha256 ? undefined : `${file} has changed since it was cut`;
  } catch (error) {
    signal.throwIfAborted();
    return `${file} cannot be read: ${causeOf(error)}`;
  }
}
