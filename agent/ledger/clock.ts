import { existsSync, readFileSync, statSync } from "node:fs";
import os from "node:os";
import { isDiskFull } from "../platform/errors.ts";
import {
  agree,
  type ClockVerdict,
  corroborated,
  EARLIEST_MS,
  type KeptTime,
  resumed,
  ticked,
  verdictOn,
  type Word,
  witnessed,
} from "../platform/timekeeping.ts";
import type { Ledger } from "./ledger.ts";

/** A power cut loses about this much running time. */
const SAVE_EVERY_MS = 60_000;
/** The machine that built the release may have had its clock in the wrong zone. */
const BUILDER_SLACK_MS = 86_400_000;
const BOOT_FILE = "/proc/sys/kernel/random/boot_id";

const BOOT = existsSync(BOOT_FILE) ? readFileSync(BOOT_FILE, "utf8").trim() : "unknown";
/** This file's modification time is when it was built, or installed if the installer does not keep times. */
const FLOOR_MS = Math.max(
  EARLIEST_MS,
  Math.floor(statSync(new URL(import.meta.url)).mtimeMs) - BUILDER_SLACK_MS,
);

type Row = Omit<KeptTime, "word"> & { boot: string; uptimeMs: number; word: string | null };

/**
 * The box's one notion of the time of day. Only `keep` and `save` write, so it also serves a ledger opened
 * for reading.
 */
export class Clock {
  private kept: KeptTime;
  /** When `kept` was last brought up to date, on the monotonic clock. */
  private keptAtMs: number;
  private saved: { verdict: ClockVerdict; atMs: number } | undefined;

  /** Without a ledger, the clock starts from the date of the release and stores nothing. */
  constructor(private readonly ledger: Ledger | undefined) {
    this.kept = load(ledger);
    this.keptAtMs = performance.now();
  }

  get verdict(): ClockVerdict {
    return verdictOn(this.tick());
  }

  /** The best guess, for whatever needs some time rather than none. */
  get nowMs(): number {
    return this.verdict.timeMs;
  }

  /** Undefined while the clock's state is `unknown`. */
  get knownMs(): number | undefined {
    const { state, timeMs } = this.verdict;
    return state === "unknown" ? undefined : timeMs;
  }

  hear(word: Word): void {
    this.kept = witnessed(this.tick(), word);
  }

  /** Takes the date of a message that has just arrived as evidence for the system clock. */
  hearOfMessage(sentMs: number): void {
    this.kept = corroborated(this.tick(), sentMs);
  }

  /**
   * Stores the time if it has jumped, its state has changed, or it was last stored `maxAgeMs` ago. A full
   * disk is ignored, since the status that reports it must still go out. Ignoring it would hide a rollback,
   * so in a transaction use `save`.
   */
  keep(maxAgeMs = SAVE_EVERY_MS): void {
    const [now, saved] = [this.verdict, this.saved];
    const ageMs = performance.now() - (saved?.atMs ?? -Infinity);
    const isAsSaved = saved?.verdict.state === now.state && agree(saved.verdict.timeMs + ageMs, now.timeMs);
    if (isAsSaved && ageMs < maxAgeMs) return;
    try {
      this.save();
      this.saved = { verdict: now, atMs: performance.now() };
    } catch (error) {
      if (!isDiskFull(error)) throw error;
    }
  }

  save(): void {
    const { timeMs, systemMs, floorMs, word } = this.tick();
    this.ledger?.run(
      "INSERT OR REPLACE INTO clock VALUES (1, ?, ?, ?, ?, ?, ?)",
      ...[timeMs, systemMs, BOOT, uptimeMs(), floorMs, word ? JSON.stringify(word) : null],
    );
  }

  private tick(): KeptTime {
    const elapsedMs = Math.floor(performance.now() - this.keptAtMs);
    this.keptAtMs += elapsedMs;
    this.kept = ticked(this.kept, Date.now(), elapsedMs);
    return this.kept;
  }
}

const clocks = new WeakMap<Ledger, Clock>();

/** Each ledger has one clock, so that all its users learn of a witness's report. */
export function clockOf(ledger: Ledger): Clock {
  const clock = clocks.get(ledger) ?? new Clock(ledger);
  clocks.set(ledger, clock);
  return clock;
}

function uptimeMs(): number {
  return Math.round(os.uptime() * 1000);
}

function load(ledger: Ledger | undefined): KeptTime {
  const row = ledger?.get<Row>(
    `SELECT time_ms AS timeMs, system_ms AS systemMs, boot, uptime_ms AS uptimeMs, floor_ms AS floorMs, word
     FROM clock`,
  );
  const isSameBoot = row?.boot === BOOT;
  const runningMs = Math.max(0, uptimeMs() - (isSameBoot ? row.uptimeMs : 0));
  const kept = row
    ? { ...row, word: row.word ? JSON.parse(row.word) : undefined }
    : { timeMs: 0, systemMs: 0, floorMs: 0 };
  return resumed(kept, { systemMs: Date.now(), floorMs: FLOOR_MS, runningMs, isSameBoot });
}
