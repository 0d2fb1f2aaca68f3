import type { Command, Result } from "../protocol/commands.ts";
import type { Ledger } from "./ledger.ts";

/** Stores a command with its first result. If its id is known, the old result is reported again instead. */
export function addCommand(ledger: Ledger, result: Result, unfinished?: Command): void {
  if (ledger.run("UPDATE commands SET reported = 0 WHERE id = ?", result.id).changes > 0) return;
  ledger.run(
    "INSERT INTO commands (id, unfinished, result) VALUES (?, ?, ?)",
    result.id,
    unfinished ? JSON.stringify(unfinished) : null,
    JSON.stringify(result),
  );
}

export function finishCommand(ledger: Ledger, result: Result): void {
  const sql = "UPDATE commands SET unfinished = NULL, result = ?, reported = 0 WHERE id = ?";
  ledger.run(sql, JSON.stringify(result), result.id);
}

/** In the order of their arrival. */
export function unfinishedCommands(ledger: Ledger): Command[] {
  return ledger
    .all<{ json: string }>("SELECT unfinished AS json FROM commands WHERE json IS NOT NULL ORDER BY rowid")
    .map(({ json }) => JSON.parse(json));
}

export function unreportedResults(ledger: Ledger): Result[] {
  return ledger
    .all<{ result: string }>("SELECT result FROM commands WHERE NOT reported ORDER BY +rowid")
    .map(({ result }) => JSON.parse(result));
}

/** Does nothing if the command has a newer result by now. */
export function markReported(ledger: Ledger, { id, state }: Result): void {
  ledger.run("UPDATE commands SET reported = 1 WHERE id = ? AND result ->> 'state' = ?", id, state);
}
