import type { Ledger } from "../ledger/ledger.ts";
import { activeUpdate, heldUpdates, lastRefusal } from "../ledger/updates.ts";
import { formatBytes } from "../platform/wording.ts";
import type { Update, UpdateReport } from "../protocol/update.ts";

/**
 * The state of the box's updates. `loaded` can lag behind the ledger until the current recordings are done.
 */
export function reportOf(ledger: Ledger, loaded?: { update: Update | undefined }): UpdateReport {
  const running = loaded ? loaded.update : activeUpdate(ledger);
  const [latest] = heldUpdates(ledger);
  const refusal = lastRefusal(ledger);
  return {
    running: running ? { version: running.version, model: running.model?.name ?? null } : null,
    latest: latest
      ? {
          version: latest.version,
          state: latest.state,
          cause: latest.cause,
          heldBytes: latest.heldBytes,
          bytes: latest.model?.bytes ?? 0,
        }
      : null,
    refusal: refusal ? { version: refusal.version, cause: refusal.cause } : null,
  };
}

/** Undefined for a box that has never met an update. */
export function unlessEmpty(report: UpdateReport): UpdateReport | undefined {
  return report.latest || report.refusal ? report : undefined;
}

/** Whether the highest version that the box has met is one that it cannot run. */
export function isStuck({ latest, refusal }: UpdateReport): boolean {
  return (
    latest?.state === "refused" ||
    latest?.state === "failed" ||
    (refusal?.version ?? 0) > (latest?.version ?? 0)
  );
}

/** The part of a report whose change is worth a message, which a download's progress is not. */
export function newsIn({ running, latest, refusal }: UpdateReport): string {
  return JSON.stringify([running?.version, latest?.version, latest?.state, refusal]);
}

function describeLatestUpdate({
  version,
  state,
  cause,
  heldBytes,
  bytes,
}: NonNullable<UpdateReport["latest"]>): string {
  const words: Record<string, string> = {
    downloading: `is on its way, ${formatBytes(heldBytes)} of ${formatBytes(bytes)}`,
    ready: "is on board, and is tried before the next recording",
    refused: "was refused",
    failed: "was given up",
    "rolled-back": "was rolled back",
  };
  return `update ${version} ${words[state] ?? `is ${state}`}${cause ? `: ${cause}` : ""}`;
}

/** What runs, and then what has become of any other update. */
export function describeUpdates({ running, latest, refusal }: UpdateReport): string[] {
  const model = running?.model ? `the model ${running.model}` : "the box's own model";
  return [
    running ? `update ${running.version} runs, with ${model}` : "the box's own settings run",
    ...(latest && latest.state !== "active" ? [describeLatestUpdate(latest)] : []),
    ...(refusal
      ? [`${refusal.version ? `update ${refusal.version}` : "an update"} was refused: ${refusal.cause}`]
      : []),
  ];
}
