// Reads the companions on a source that are new or have changed: their hash, their header and their time.

import { createHash } from "node:crypto";
import { lstat, open } from "node:fs/promises";
import { Readable } from "node:stream";
import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import type { Ledger } from "../ledger/ledger.ts";
import { causeOf, codeOf } from "../platform/errors.ts";
import { sha256OfFile } from "../platform/files.ts";
import { sha256OfJson } from "../protocol/chain.ts";
import type { Namer } from "../sources/naming/naming.ts";
import { joinPath, pathText, type Source, SourceGoneError } from "../sources/source.ts";
import type { Survey } from "../sources/survey.ts";
import { checkHeader, DamageError } from "./headers.ts";
import { type FoundCompanion, findCompanions } from "./kinds.ts";
import { CompanionNamer, type Origin } from "./naming.ts";
import type { CompanionSettings } from "./settings.ts";
import {
  addCompanions,
  companionAt,
  companionIdsOn,
  markGone,
  type ReadCompanion,
  type StoredCompanion,
  updateCompanions,
} from "./store.ts";

const FILES_PER_BATCH = 1000;
const READS_AT_ONCE = 8;
/** A file up to this size is read in one piece. */
const HEAD_BYTES = 16 << 20;
/**
 * Limits on the companions that are read before the video. Reading them first spares most events a second
 * revision, and within these limits delays none noticeably.
 */
const AHEAD = { files: 2000, bytesEach: HEAD_BYTES, limitMs: 1000 };
/** A drive can hold thousands of bad files, and `deckwatch companions` lists them all. */
const MOST_WARNINGS = 10;
const NO_ORIGIN: Origin = { device: null, timeMs: null, note: null };

interface Parts {
  ledger: Ledger;
  namer: Namer;
  companions: CompanionSettings;
  log: Logger;
}

interface IntakeOptions {
  signal: AbortSignal;
  /** A file that was written more lately than this may still grow, and is left for the next time. */
  settleMs?: number;
  /** Asked before each file. Once it returns true, the remaining files are left for the next survey. */
  shouldGiveWay?(): boolean;
  onProgress?(): void;
}

interface IntakeOutcome {
  /** Some files are left for the next time. */
  isUnfinished: boolean;
  /** How many files could not be read. They are tried again at the next survey. */
  unread: number;
}

type Outcome =
  | { state: "unchanged" | "left" }
  | { state: "read"; file: ReadCompanion }
  | { state: "updated"; before: StoredCompanion; after: StoredCompanion }
  | { state: "unread"; warning: string };

/** Reads and stores the companions that one survey of a source found. */
export class CompanionIntake {
  private readonly namer: CompanionNamer;
  private readonly namingKey: string;
  private warnings = 0;

  constructor(
    private readonly parts: Parts,
    private readonly source: Source,
    private readonly sourceId: number,
    private readonly survey: Survey,
  ) {
    this.namer = new CompanionNamer(parts.namer);
    this.namingKey = sha256OfJson(parts.namer.identity).slice(0, 12);
  }

  /** Reads as many companions as `AHEAD` allows. Call it before examining video, and `takeAll` afterwards. */
  async takeFew(options: IntakeOptions): Promise<void> {
    if (this.survey.companions.length > AHEAD.files) return;
    const untilMs = performance.now() + AHEAD.limitMs;
    await this.take({ ...options, shouldGiveWay: () => performance.now() > untilMs }, AHEAD.bytesEach);
  }

  takeAll(options: IntakeOptions): Promise<IntakeOutcome> {
    return this.take(options, Infinity);
  }

  private async take(options: IntakeOptions, mostBytes: number): Promise<IntakeOutcome> {
    const { parts, survey, source } = this;
    const intake = { isUnfinished: false, unread: 0 };
    if (!parts.companions.enabled) return intake;
    const known = companionIdsOn(parts.ledger, this.sourceId);
    const found = findCompanions(
      survey.companions,
      survey.others.map(({ path }) => path),
    );
    // New files come first, so that an intake that is often interrupted still reaches them all.
    const [fresh, old]: [FoundCompanion[], FoundCompanion[]] = [[], []];
    for (const one of found) (known.delete(one.path.toString("hex")) ? old : fresh).push(one);

    for (const due = [...fresh, ...old]; due.length > 0; ) {
      const outcomes: Outcome[] = await Readable.from(due.splice(0, FILES_PER_BATCH))
        .map((one: FoundCompanion) => this.outcomeOf(one, options, mostBytes), { concurrency: READS_AT_ONCE })
        .toArray();
      options.signal.throwIfAborted();
      if (!(await source.isAttached())) throw new SourceGoneError(source);
      this.commit(outcomes, mostBytes === Infinity);
      intake.unread += outcomes.filter(({ state }) => state === "unread").length;
      intake.isUnfinished ||=
        outcomes.some(({ state }) => state === "left") || (due.length > 0 && !!options.shouldGiveWay?.());
      if (options.shouldGiveWay?.()) break;
    }
    // A file that is missing from an incomplete listing may well still be there.
    if (survey.problems.length === 0) markGone(parts.ledger, [...known.values()]);
    return intake;
  }

  private commit(outcomes: readonly Outcome[], warnsOfUnread: boolean): void {
    const { ledger } = this.parts;
    const read = outcomes.flatMap((one) => (one.state === "read" ? one.file : []));
    addCompanions(ledger, read);
    updateCompanions(
      ledger,
      outcomes.filter((one) => one.state === "updated"),
    );
    for (const { path, problem } of read) if (problem) this.warn(`${pathText(path)}: ${problem}.`);
    for (const one of outcomes) if (one.state === "unread" && warnsOfUnread) this.warn(one.warning);
  }

  private warn(text: string): void {
    const { log } = this.parts;
    if (++this.warnings <= MOST_WARNINGS) log.warn(text);
    else if (this.warnings === MOST_WARNINGS + 1)
      log.warn('More companion files have problems. "deckwatch companions" lists the damaged ones.');
  }

  private async outcomeOf(
    found: FoundCompanion,
    options: IntakeOptions,
    mostBytes: number,
  ): Promise<Outcome> {
    const { signal, settleMs = 0, shouldGiveWay, onProgress } = options;
    signal.throwIfAborted();
    if (shouldGiveWay?.()) return { state: "left" };
    onProgress?.();
    const file = joinPath(this.source.root, found.path);
    try {
      const { size: bytes, mtimeMs } = await lstat(file);
      const modifiedMs = Math.round(mtimeMs);
      const before = companionAt(this.parts.ledger, this.sourceId, found.path);
      if (before?.bytes === bytes && before.modifiedMs === modifiedMs) {
        const isAsBefore =
          before.namingKey === this.namingKey &&
          before.kind === found.kind &&
          isDeepStrictEqual(before.annotates, found.annotates);
        return isAsBefore
          ? { state: "unchanged" }
          : { state: "updated", before, after: this.named({ ...before, ...found }) };
      }
      if (bytes > mostBytes || Math.abs(Date.now() - modifiedMs) < settleMs) return { state: "left" };
      const facts = await readCompanion(found, file, bytes, options);
      return {
        state: "read",
        file: this.named({ ...found, ...facts, sourceId: this.sourceId, bytes, modifiedMs }),
      };
    } catch (error) {
      if (!(error instanceof Error && "syscall" in error)) throw error;
      // A recorder may delete a file at any moment.
      if (codeOf(error) === "ENOENT") return { state: "unchanged" };
      return { state: "unread", warning: `${pathText(found.path)}: it cannot be read: ${causeOf(error)}.` };
    }
  }

  private named<T extends FoundCompanion & { modifiedMs: number; taken: string | null }>(file: T) {
    const { modifiedMs, taken, annotates } = file;
    const path = `${this.source.name}/${pathText(file.path)}`;
    const origin = annotates
      ? NO_ORIGIN
      : this.namer.name({ path, modifiedMs, taken: JSON.parse(taken ?? "null") });
    return { ...file, ...origin, namingKey: this.namingKey };
  }
}

async function readCompanion(
  { kind }: FoundCompanion,
  file: Buffer,
  bytes: number,
  { signal, onProgress }: IntakeOptions,
): Promise<Pick<ReadCompanion, "sha256" | "problem" | "taken">> {
  const handle = await open(file);
  const { buffer, bytesRead } = await handle
    .read({ buffer: Buffer.allocUnsafe(Math.min(bytes, HEAD_BYTES)) })
    .finally(() => handle.close());
  const head = buffer.subarray(0, bytesRead);
  const sha256 =
    bytesRead === bytes
      ? createHash("sha256").update(head).digest("hex")
      : await sha256OfFile(file, signal, onProgress);
  try {
    const taken = await checkHeader(kind, { file, bytes, head }, signal);
    return { sha256, problem: null, taken: taken ? JSON.stringify(taken) : null };
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    return { sha256, problem: error.message, taken: null };
  }
}
