import type { Ledger } from "../ledger.ts";

/** What one link profile has sent in the UTC day and month of `atMs`. */
export interface Counts {
  dayBytes: number;
  monthBytes: number;
  atMs: number;
}

export interface Usage extends Counts {
  /** The time before the clock's last jump, and the counts that the jump cleared, in case it proves false. */
  leap?: Counts;
}

export function usageOf(ledger: Ledger, profile: string): Usage | undefined {
  const row = ledger.get<Counts & { leap: string | null }>(
    `SELECT day_bytes AS dayBytes, month_bytes AS monthBytes, at_ms AS atMs, leap
     FROM link_usage WHERE profile = ?`,
    profile,
  );
  return row && { ...row, leap: row.leap ? JSON.parse(row.leap) : undefined };
}

export function saveUsage(ledger: Ledger, profile: string, { leap, ...counts }: Usage): void {
  ledger.run("INSERT OR REPLACE INTO link_usage VALUES (@profile, @dayBytes, @monthBytes, @atMs, @leap)", {
    profile,
    ...counts,
    leap: leap ? JSON.stringify(leap) : null,
  });
}

export function chosenProfile(ledger: Ledger): string | undefined {
  return ledger.get<{ name: string }>("SELECT name FROM chosen_profile")?.name;
}

export function saveChosenProfile(ledger: Ledger, name: string | null): void {
  ledger.transaction(() => {
    ledger.run("DELETE FROM chosen_profile");
    if (name !== null) ledger.run("INSERT INTO chosen_profile VALUES (?)", name);
  });
}

/** Whether the MQTT client id of an earlier release, which may be longer than a new one, must be kept. */
export function keepsClientId(ledger: Ledger): boolean {
  return ledger.get("SELECT 1 FROM keeps_client_id") !== undefined;
}

export function learntOf<T>(ledger: Ledger, subject: string): T | undefined {
  const row = ledger.get<{ lesson: string }>("SELECT lesson FROM link_lessons WHERE subject = ?", subject);
  return row && JSON.parse(row.lesson);
}

export function saveLearnt(ledger: Ledger, subject: string, lesson: unknown): void {
  ledger.run("INSERT OR REPLACE INTO link_lessons VALUES (?, ?)", subject, JSON.stringify(lesson));
}
