import { lchownSync, readdirSync, statSync } from "node:fs";
import path from "node:path";
import type { Store } from "../../shore/store/store.ts";
import { needsUpgrade, reviewFolder } from "../ledger/events/review-log.ts";
import { messageOf, UsageError } from "../platform/errors.ts";

/**
 * Opens the `review` command's store, which has a receiver's schema. It is always the one in the state
 * folder, even if the environment names a fleet's database.
 */
export async function withReviewStore<T>(
  stateFolder: string,
  work: (store: Store) => Promise<T>,
): Promise<T> {
  // Imported on demand, since most boxes never have a review store.
  const { openStore } = await import("../../shore/store/store.ts");
  const store = await openStore(reviewFolder(stateFolder), { create: true }).catch((error: unknown) => {
    throw new UsageError(messageOf(error));
  });
  // The service has to read the store too, and does not run as root.
  if (process.geteuid?.() === 0) {
    const { uid, gid } = statSync(stateFolder);
    for (const name of [".", ...readdirSync(store.folder)])
      lchownSync(path.join(store.folder, name), uid, gid);
  }
  return work(store).finally(() => store.close());
}

/** Brings verdicts that an earlier release stored into the review log, where the rest of the agent looks. */
export async function upgradeReviewStore(
  stateFolder: string,
  warn: (line: string) => void = console.error,
): Promise<void> {
  if (!needsUpgrade(stateFolder)) return;
  await withReviewStore(stateFolder, async () => {}).catch((error: unknown) =>
    warn(`${messageOf(error)} What was reviewed on this box may be left out.`),
  );
}
