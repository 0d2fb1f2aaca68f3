import { isDiskFull } from "../platform/errors.ts";
import { type Update, type UpdateRefusal, type UpdateState, updateIn } from "../protocol/update.ts";
import type { Ledger } from "./ledger.ts";

/** The running version, and the earlier ones that are kept for rollback. */
const KEPT_VERSIONS = 3;
const LONGEST_CAUSE = 500;

export interface HeldUpdate extends Update {
  state: UpdateState;
  cause: string | null;
  commandId: string | null;
  atWork: 0 | 1;
  head: string;
  heldBytes: number;
}

/** Highest version first. */
export function heldUpdates(ledger: Ledger): HeldUpdate[] {
  return ledger
    .all<Omit<HeldUpdate, keyof Update>>(
      `SELECT state, cause, command_id AS commandId, at_work AS atWork, head, length(weights) AS heldBytes
       FROM updates ORDER BY version DESC`,
    )
    .map((row) => ({ ...updateIn(row.head), ...row }));
}

export function activeUpdate(ledger: Ledger): HeldUpdate | undefined {
  return heldUpdates(ledger).find(({ state }) => state === "active");
}

export function weightsOf(ledger: Ledger, version: number): Buffer {
  const row = ledger.get<{ weights: Buffer }>("SELECT weights FROM updates WHERE version = ?", version);
  return row?.weights ?? Buffer.alloc(0);
}

/** Stores an update with as much of its weights as has arrived, replacing any download in progress. */
export function holdUpdate(
  ledger: Ledger,
  head: string,
  weights: Buffer,
  state: "downloading" | "ready",
): void {
  ledger.transaction(() => {
    dropDownload(ledger);
    forgetRefusal(ledger);
    const sql = "INSERT INTO updates (version, state, head, weights) VALUES (?, ?, ?, ?)";
    ledger.run(sql, updateIn(head).version, state, head, weights);
  });
}

export function dropDownload(ledger: Ledger): void {
  ledger.run("DELETE FROM updates WHERE state = 'downloading'");
}

export function setUpdateState(
  ledger: Ledger,
  version: number,
  state: UpdateState,
  { cause, commandId }: { cause: string; commandId?: string },
): void {
  const sql = "UPDATE updates SET state = ?, cause = ?, command_id = ? WHERE version = ?";
  ledger.run(sql, state, cause.slice(0, LONGEST_CAUSE), commandId ?? null, version);
}

/** Switches to a version. Lower versions are deleted, except for a few that are kept for rollback. */
export function activateUpdate(ledger: Ledger, version: number): void {
  ledger.transaction(() => {
    ledger.run("UPDATE updates SET state = 'active', failures = 0 WHERE version = ?", version);
    ledger.run(
      `DELETE FROM updates WHERE version < ? AND version NOT IN
         (SELECT version FROM updates WHERE state = 'active' ORDER BY version DESC LIMIT ${KEPT_VERSIONS})`,
      version,
    );
  });
}

export function setAtWork(ledger: Ledger, version: number, isAtWork: boolean): void {
  try {
    ledger.run("UPDATE updates SET at_work = ? WHERE version = ?", Number(isAtWork), version);
  } catch (error) {
    // The service has to start on a full disk too, to make room or to say that there is none.
    if (!isDiskFull(error)) throw error;
  }
}

/** Counts a failure of an update, and returns the number of consecutive failures. */
export function countUpdateFailure(ledger: Ledger, version: number): number {
  const sql = "UPDATE updates SET failures = failures + 1 WHERE version = ? RETURNING failures";
  return ledger.get<{ failures: number }>(sql, version)?.failures ?? 0;
}

export function clearUpdateFailures(ledger: Ledger, version: number): void {
  ledger.run("UPDATE updates SET failures = 0 WHERE version = ? AND failures > 0", version);
}

type NotedRefusal = UpdateRefusal & { fingerprint: string };

export function lastRefusal(ledger: Ledger): NotedRefusal | undefined {
  return ledger.get("SELECT fingerprint, version, cause FROM update_refusal");
}

export function forgetRefusal(ledger: Ledger): void {
  ledger.run("DELETE FROM update_refusal");
}

export function noteRefusal(ledger: Ledger, refusal: NotedRefusal): void {
  ledger.transaction(() => {
    forgetRefusal(ledger);
    ledger.run("INSERT INTO update_refusal VALUES (@fingerprint, @version, @cause)", refusal);
  });
}
