import { setImmediate as nextTurn } from "node:timers/promises";
import type { Ledger } from "../ledger/ledger.ts";
import { type Delivery, deliveriesAfter, setDelivered } from "../ledger/outbox/deliveries.ts";
import type { PrivateLabels } from "../ledger/outbox/privacy.ts";
import { abandonable } from "../platform/abandon.ts";
import { messageOf } from "../platform/errors.ts";
import type { Destination, FileItem, Item, Transfer } from "./destination.ts";
import { faultOf, loadItem, type StoredItem } from "./sending/items.ts";

const PAGE_ITEMS = 200;

export interface ResyncOptions {
  /** Offer everything again, without asking what the destination holds. */
  all?: boolean;
  /** Only events that start at or after this, and reports from its day on. */
  sinceMs?: number;
  privateLabels?: PrivateLabels;
  /** Count, and change nothing. */
  dryRun?: boolean;
  /** Puts a pruned or damaged file back into the spool. False if its source is not attached. */
  recut?(file: FileItem): Promise<boolean>;
}

export interface ResyncResult {
  name: string;
  address: string;
  /** False for a destination that cannot be asked what it holds, such as a broker, unless `all` is set. */
  compared: boolean;
  checkedItems: number;
  missingItems: number;
  missingBytes: number;
  /** Missing files that the box no longer has either, and did not cut again. */
  unavailableItems: number;
  /** Why the comparison stopped short. */
  problem: string | null;
}

type Entry = Delivery & { delivered: 0 | 1; item: StoredItem };

/**
 * Makes the ledger agree with what a destination really holds, so that the next drain sends what it lacks.
 */
export async function resync(
  ledger: Ledger,
  destination: Destination,
  options: ResyncOptions,
  transfer: Transfer,
): Promise<ResyncResult> {
  const { name, address } = destination;
  const compared = options.all === true || destination.missing !== undefined;
  const counts = { checkedItems: 0, missingItems: 0, missingBytes: 0, unavailableItems: 0 };
  const result = (problem: string | null) => ({ name, address, compared, ...counts, problem });
  const record = (entries: Entry[], delivered: boolean) => {
    const ids = entries.map(({ id }) => id);
    if (!options.dryRun) setDelivered(ledger, name, ids, delivered);
  };
  if (!compared) return result(null);

  try {
    for (const page of pagesOf(ledger, destination, options)) {
      const lacks = await lackedBy(destination, page, options, transfer);
      const missing = page.filter(({ item }) => lacks.has(item));
      const heldAlready = page.filter(({ item, delivered }) => !delivered && !lacks.has(item));
      record(heldAlready, true);
      for (const entry of missing) {
        counts.missingBytes += entry.bytes;
        if (!(await restore(ledger, entry, options, transfer.signal))) counts.unavailableItems++;
      }
      record(missing, false);
      counts.checkedItems += page.length;
      counts.missingItems += missing.length;
      await nextTurn(undefined, { signal: transfer.signal });
    }
    return result(null);
  } catch (error) {
    transfer.signal.throwIfAborted();
    return result(messageOf(error));
  } finally {
    destination.release?.();
  }
}

function* pagesOf(
  ledger: Ledger,
  { name, kinds }: Destination,
  { sinceMs = Number.MIN_SAFE_INTEGER, privateLabels }: ResyncOptions,
): Generator<Entry[]> {
  for (let afterId: number | undefined = 0; afterId !== undefined; ) {
    const page = deliveriesAfter(
      ledger,
      { destination: name, sinceMs, afterId, limit: PAGE_ITEMS },
      privateLabels,
    );
    afterId = page.at(-1)?.id;
    const entries = page.flatMap((delivery) => {
      const item = kinds.includes(delivery.kind) && loadItem(ledger, delivery);
      return item ? [{ ...delivery, item }] : [];
    });
    if (entries.length > 0) yield entries;
  }
}

// Even `all` asks the destination about pruned files, to avoid cutting again a file that is safely ashore.
async function lackedBy(
  destination: Destination,
  page: readonly Entry[],
  { all }: ResyncOptions,
  transfer: Transfer,
): Promise<Set<Item>> {
  const items = page.map(({ item }) => item);
  const assumed = new Set<Item>(all ? items.filter((item) => "body" in item || item.path) : []);
  const doubtful = items.filter((item) => !assumed.has(item));
  const missing =
    doubtful.length > 0
      ? await abandonable([transfer.signal], async () => destination.missing?.(doubtful, transfer))
      : [];
  return new Set([...assumed, ...(missing ?? doubtful)]);
}

/** Whether the box has the item to send, after cutting it again if need be. */
async function restore(ledger: Ledger, entry: Entry, options: ResyncOptions, signal: AbortSignal) {
  const { delivered, failures } = entry;
  // Read afresh, since cutting an event again for one of its files brings back the others too.
  const item = loadItem(ledger, entry);
  if (!item || "body" in item) return true;
  // A file that is only waiting in the queue has its hash checked when it is sent.
  const waitsItsTurn = !delivered && failures === 0;
  if (item.path && (waitsItsTurn || !(await faultOf(item.path, item.sha256, signal)))) return true;
  return !options.dryRun && options.recut !== undefined && options.recut(item);
}
