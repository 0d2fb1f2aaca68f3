import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Ledger } from "../../ledger/ledger.ts";
import { rememberSource } from "../../ledger/recordings/sources.ts";
import { unfinishedSourceIds } from "../../ledger/service.ts";
import type { SourceStates } from "../../pipeline/clips/cut.ts";
import { deriveEvents } from "../../pipeline/publish/derive.ts";
import { abandonable } from "../../platform/abandon.ts";
import { Drives, type ListedDrive } from "../../sources/drives/drives.ts";
import { describeUnmounted } from "../../sources/drives/volumes.ts";
import { Loop, sentenceOf } from "../loop.ts";
import type { ServiceSettings } from "../settings.ts";
import { distinctPlaces, drivePlaces, folderPlace, foldersBelow, type Place } from "./places.ts";
import { type Attachment, WatchedSource } from "./watched-source.ts";

/** How often listed drives are checked for a change. The check is very cheap. */
const DRIVE_POLL_MS = 1000;

interface WatchParts {
  ledger: Ledger;
  settings: ServiceSettings;
  /** Deckwatch's own folders, which are never searched for video. */
  own: readonly string[];
  log: Logger;
  /** A source has come, gone or changed. */
  onChange(): void;
}

/**
 * Keeps track of which drives and folders are there. Each has its own loop, so one that hangs delays no
 * other.
 */
export class Watch {
  /** The drives of the latest listing. */
  drives: readonly ListedDrive[] = [];
  private readonly lister: Drives;
  private readonly driveLoop: Loop;
  private readonly watches = new Map<string, { source: WatchedSource; loop: Loop; end(): void }>();
  private readonly running = new Set<Promise<void>>();
  /** For each source that left with work unfinished, when its grace period ends, on the monotonic clock. */
  private readonly awaitedUntilMs = new Map<number, number>();
  private departing = new AbortController();
  private hasListed = false;
  private listAtMs = 0;
  /** When each drive's problem was first seen, on the monotonic clock. Infinity once it has been logged. */
  private problemsSinceMs = new Map<string, number>();

  readonly states: SourceStates = {
    isSafeToRead: (id) => this.attachments.some((attachment) => attachment.id === id),
    isExpected: (id) =>
      this.states.isSafeToRead(id) || performance.now() < (this.awaitedUntilMs.get(id) ?? 0),
  };

  constructor(private readonly parts: WatchParts) {
    this.lister = new Drives(parts.settings.sources.exceptDrives);
    this.driveLoop = new Loop("Watching for drives", parts.log);
    // A restart is no reason to give up on a drive, nor on a share that is not yet mounted.
    deriveEvents(parts.ledger);
    for (const id of this.unfinishedIds()) this.await(id);
  }

  get sources(): WatchedSource[] {
    return [...this.watches.values()].map(({ source }) => source);
  }

  get attachments(): Attachment[] {
    return this.sources.flatMap(({ attachment }) => attachment ?? []);
  }

  /** Aborts when any source is next removed or hangs, since work on one source may read from another. */
  get departure(): AbortSignal {
    return this.departing.signal;
  }

  /** Whether every source has been polled once. Until then, an attached source would seem absent. */
  get hasPolledAll(): boolean {
    return this.hasListed && this.sources.every(({ lastPoll }) => lastPoll);
  }

  async untilPolledAll(signal: AbortSignal): Promise<void> {
    while (!this.hasPolledAll) await sleep(100, undefined, { signal });
  }

  /** Runs work that reads from the sources, once all have been polled. Undefined if one leaves or hangs first. */
  async whileAttached<T>(
    signal: AbortSignal,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T | undefined> {
    await this.untilPolledAll(signal);
    const { departure } = this;
    try {
      return await abandonable([signal, departure], work);
    } catch (error) {
      if (signal.aborted || !departure.aborted) throw error;
      return undefined;
    }
  }

  /** The sources that are still needed, for recordings or for clips. */
  unfinishedIds(): Set<number> {
    return unfinishedSourceIds(this.parts.ledger, this.parts.settings.clips.paddingSeconds * 1000);
  }

  /** What a walk from `root` passes over: Deckwatch's own folders, and other sources. */
  exceptBelow(root: string): string[] {
    return foldersBelow(root, [...this.parts.own, ...this.sources.map(({ place }) => place.root)]);
  }

  /** Lists the drives and surveys every source at once, and retries what failed before. */
  rescan(): void {
    for (const attachment of this.attachments)
      Object.assign(attachment, { changed: true, retry: true, restsUntilMs: 0 });
    for (const { loop } of this.watches.values()) loop.wake();
    this.listAtMs = 0;
    this.driveLoop.wake();
    this.parts.onChange();
  }

  lose(attachment: Attachment, condition: "absent" | "hung", problem: string): void {
    const source = this.sources.find((one) => one.attachment === attachment);
    source?.lose(condition, problem);
    if (source) this.noteChange(source, attachment);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { folders, pollSeconds } = this.parts.settings.sources;
    this.follow(folders.map(folderPlace));
    try {
      await this.driveLoop.run(signal, async () => {
        if (performance.now() >= this.listAtMs || this.drives.some((drive) => !drive.isCurrent())) {
          await this.list(signal);
          this.listAtMs = performance.now() + pollSeconds * 1000;
        }
        return Math.min(pollSeconds * 1000, this.drives.length > 0 ? DRIVE_POLL_MS : Infinity);
      });
    } finally {
      for (const { end } of this.watches.values()) end();
      await Promise.all(this.running);
    }
  }

  private async list(signal: AbortSignal): Promise<void> {
    const { drives, folders } = this.parts.settings.sources;
    try {
      const before = JSON.stringify(this.drives);
      this.drives = drives ? await this.lister.list(signal) : [];
      this.follow([...folders.map(folderPlace), ...drivePlaces(this.drives, this.lister)]);
      this.warnOfUnmounted();
      if (JSON.stringify(this.drives) !== before) this.parts.onChange();
    } finally {
      this.hasListed = true;
    }
  }

  // Every drive is unmounted for a moment when it arrives, so a problem has to outlast a poll.
  private warnOfUnmounted(): void {
    const { log, settings } = this.parts;
    const nowMs = performance.now();
    const problems = this.drives
      .filter(({ unmounted }) => unmounted.length > 0)
      .map((drive) => `${drive.device} cannot be examined in full: ${describeUnmounted(drive)}.`);
    this.problemsSinceMs = new Map(problems.map((one) => [one, this.problemsSinceMs.get(one) ?? nowMs]));
    for (const [problem, sinceMs] of this.problemsSinceMs) {
      if (nowMs - sinceMs < settings.sources.pollSeconds * 1000) continue;
      log.warn(problem);
      this.problemsSinceMs.set(problem, Infinity);
    }
  }

  /** Starts watching the new places in `found`, and stops watching those that it lacks. */
  private follow(found: readonly Place[]): void {
    const places = distinctPlaces(found, this.parts.own);
    for (const [tag, { source, end }] of this.watches) {
      if (places.some((place) => place.tag === tag)) continue;
      end();
      if (source.attachment) this.lose(source.attachment, "absent", "it has been removed");
      this.watches.delete(tag);
      this.parts.onChange();
    }
    for (const place of places) if (!this.watches.has(place.tag)) this.begin(place);
  }

  private begin(place: Place): void {
    const { ledger, settings, log } = this.parts;
    if (place.warning) log.warn(`${place.root}: ${place.warning}.`);
    const source = new WatchedSource(place, settings.sources, (opened) => rememberSource(ledger, opened));
    const loop = new Loop(place.root, log);
    const ended = new AbortController();
    this.watches.set(place.tag, { source, loop, end: () => ended.abort() });
    const running: Promise<void> = loop
      .run(ended.signal, () => this.poll(source, ended.signal))
      .catch((error: unknown) => log.error(`${place.root} is no longer watched: ${sentenceOf(error)}`))
      .finally(() => this.running.delete(running));
    this.running.add(running);
  }

  private async poll(source: WatchedSource, signal: AbortSignal): Promise<number> {
    const { lastPoll, attachment } = source;
    await source.poll(this.exceptBelow(source.place.root), signal);
    if (source.attachment !== attachment || source.lastPoll?.condition !== lastPoll?.condition)
      this.noteChange(source, attachment);
    else if (attachment?.changed) this.parts.onChange();
    return source.pollMs;
  }

  private noteChange({ place, lastPoll }: WatchedSource, before: Attachment | undefined): void {
    const { ledger, log, onChange } = this.parts;
    if (before) {
      this.departing.abort();
      this.departing = new AbortController();
      deriveEvents(ledger);
      this.awaitedUntilMs.delete(before.id);
    }
    const isMissed = before !== undefined && this.unfinishedIds().has(before.id);
    if (isMissed) this.await(before.id);

    if (lastPoll?.condition === "present") log.info(`${place.root} is attached.`);
    else if (isMissed) log.warn(`${place.root}: ${lastPoll?.problem}. Work resumes when it returns.`);
    else
      log[before || lastPoll?.condition === "empty" ? "info" : "warn"](
        `${place.root}: ${lastPoll?.problem}.`,
      );
    onChange();
  }

  private await(id: number): void {
    this.awaitedUntilMs.set(id, performance.now() + this.parts.settings.sources.graceMinutes * 60_000);
  }
}
