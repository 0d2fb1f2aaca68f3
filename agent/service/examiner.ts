import { type CopyOptions, copyProblemOn } from "../companions/copies.ts";
import { CompanionIntake } from "../companions/intake.ts";
import { pausedActivities } from "../ledger/service.ts";
import type { Pipeline } from "../pipeline/pipeline.ts";
import type { Progress } from "../pipeline/progress.ts";
import { placeRecordings } from "../pipeline/recordings/place.ts";
import { workThrough } from "../pipeline/work.ts";
import { abandonable, TimeoutError } from "../platform/abandon.ts";
import { isDamage } from "../platform/errors.ts";
import type { Recording } from "../sources/recording.ts";
import { SourceGoneError } from "../sources/source.ts";
import { VersionFailedError, type Versions } from "../updates/versions.ts";
import type { Disk } from "./disk.ts";
import { Loop, sentenceOf } from "./loop.ts";
import { MemoryTrimmer } from "./memory.ts";
import { nextSurveyMs, takeInLogs, takeStock } from "./sources/stock.ts";
import type { Watch } from "./sources/watch.ts";
import type { Attachment } from "./sources/watched-source.ts";

const TICK_MS = 5000;
const DISK_CHECK_MS = 1000;
/** After this long on one source, the examiner moves to another that has work waiting. */
const TURN_MS = 10 * 60_000;
/** Companions get this long after each round of video, so that a busy recorder cannot starve them. */
const COMPANION_TURN_MS = 10_000;
const REST_MS = 60_000;
/** Longer than TensorRT may take to load a model, and shorter than the unit's watchdog. */
const STUCK_MS = 25 * 60_000;

interface ExaminerParts {
  pipeline: Pipeline;
  versions: Versions;
  watch: Watch;
  disk: Disk;
  /** How often sources are polled. The examiner checks for disk space and drafts at least as often. */
  pollMs: number;
  /** Called when work has progressed, so there may be something to upload or a new status. */
  onChange(): void;
}

/** Examines the attached sources, one at a time, and publishes what it finds. */
export class Examiner {
  /** The source that is being examined. */
  visit: { attachment: Attachment; progress?: Progress } | undefined;
  /** Why analysis is held up for lack of disk space. Undefined while there is room. */
  hold: string | undefined;
  private readonly loop: Loop;
  private readonly memory: MemoryTrimmer;
  private job: { stop: AbortController; activeAtMs: number } | undefined;

  constructor(private readonly parts: ExaminerParts) {
    this.loop = new Loop("Analysis", parts.pipeline.log);
    this.memory = new MemoryTrimmer(parts.pipeline.ledger);
  }

  /** How long the current job has gone without progress. */
  get quietMs(): number {
    return this.job ? performance.now() - this.job.activeAtMs : 0;
  }

  get paused(): boolean {
    return pausedActivities(this.parts.pipeline.ledger).includes("analysis");
  }

  /** Whether dropped files wait to be cut again from a source, or companions to be copied from it. */
  needs(sourceId: number): boolean {
    return this.parts.disk.needs(sourceId) || this.parts.pipeline.copier.needs(sourceId);
  }

  /** What keeps a source from being finished, although there is nothing more to do on it. */
  problemOn({ id, unlisted, unreadCompanions }: Attachment): string | undefined {
    const unread =
      unreadCompanions > 0 ? `${unreadCompanions} of its companion files cannot be read` : undefined;
    return unlisted ?? unread ?? copyProblemOn(this.parts.pipeline.ledger, id);
  }

  /** The options for copying companions into the spool. */
  copying(signal: AbortSignal): CopyOptions {
    return {
      signal,
      isSafeToRead: this.parts.watch.states.isSafeToRead,
      roomFor: (bytes) => this.parts.disk.roomForCompanion(bytes),
      onProgress: () => this.noteProgress(),
    };
  }

  wake(): void {
    this.loop.wake();
  }

  /** Aborts the current job, which later resumes from its last checkpoint. */
  interrupt(): void {
    this.job?.stop.abort();
    this.wake();
  }

  async run(signal: AbortSignal): Promise<void> {
    const { pipeline } = this.parts;
    await this.loop.run(signal, () => this.step(signal)).finally(() => pipeline.detector.release());
  }

  private async step(signal: AbortSignal): Promise<number> {
    const { pipeline, versions, watch, disk, onChange } = this.parts;
    this.checkDisk();
    if (!this.hold) disk.restore();
    if (!this.hold && versions.isSwitchDue) {
      await versions.switch();
      // Retry any source that is backing off, since its failures may have been the previous version's.
      watch.rescan();
    }
    const [due] = this.dueSources();
    if (due) {
      await this.attend(due, signal).finally(onChange);
      return 0;
    }
    // Drafts also appear when a command asks for footage, or when the wait for an absent source ends.
    if (!this.hold) await this.supervise(signal, (stop) => this.publish(stop));
    const surveyAtMs = Math.min(...watch.attachments.map(nextSurveyMs));
    // A model can take minutes to load, so it is kept until every source has been polled for work.
    if ((surveyAtMs === Infinity && watch.hasPolledAll) || this.hold || this.paused) {
      await pipeline.detector.release();
      await this.memory.trim();
    }
    const untilSurveyMs = Math.ceil(surveyAtMs - performance.now());
    return Math.min(TICK_MS, this.parts.pollMs, untilSurveyMs > 0 ? untilSurveyMs : Infinity);
  }

  private async publish(signal: AbortSignal): Promise<void> {
    const { pipeline, watch } = this.parts;
    await pipeline.publisher.publish({ ...watch.states, signal, onPublished: () => this.noteProgress() });
    for (const { id } of watch.attachments) await pipeline.copier.copyFrom(id, this.copying(signal));
  }

  /** The sources that have something to be done, the longest neglected first. */
  private dueSources(): Attachment[] {
    const nowMs = performance.now();
    const mayExamine = !this.hold && !this.paused;
    return this.parts.watch.attachments
      .filter(({ restsUntilMs }) => restsUntilMs <= nowMs)
      .filter((one) => one.changed || (mayExamine && (one.unfinished || nextSurveyMs(one) <= nowMs)))
      .sort((a, b) => a.visitedAtMs - b.visitedAtMs);
  }

  private async attend(attachment: Attachment, signal: AbortSignal): Promise<void> {
    const { pipeline, watch } = this.parts;
    Object.assign(attachment, { changed: false, unfinished: true, visitedAtMs: performance.now() });
    this.visit = { attachment };
    try {
      await this.supervise(signal, (stop) => this.work(attachment, stop));
    } catch (error) {
      if (signal.aborted || isDamage(error)) throw error;
      if (error instanceof VersionFailedError) return;
      if (error instanceof SourceGoneError) return watch.lose(attachment, "absent", "it has been removed");
      // Each read that never returns costs a thread, so a source that is stuck is left until the next rescan.
      const isStuck = error instanceof TimeoutError;
      attachment.restsUntilMs = isStuck ? Infinity : performance.now() + REST_MS;
      const when = isStuck ? "at the next rescan" : "in a minute";
      pipeline.log.error(`${attachment.source.root} will be tried again ${when}: ${sentenceOf(error)}`);
    } finally {
      this.visit = undefined;
    }
  }

  private async work(attachment: Attachment, signal: AbortSignal): Promise<void> {
    const { pipeline, versions, watch } = this.parts;
    const { source, id, settling, visitedAtMs } = attachment;
    const found = await takeStock(pipeline, attachment, { except: watch.exceptBelow(source.root), signal });
    if (this.hold || this.paused) return;
    await takeInLogs(pipeline, attachment, found, { signal, onProgress: () => this.noteProgress() });

    let gaveWay = false;
    const isReady = (recording: Recording): boolean => {
      this.noteProgress();
      const othersWait = () => this.dueSources().some((other) => other !== attachment);
      gaveWay ||= versions.isSwitchDue || (performance.now() - visitedAtMs > TURN_MS && othersWait());
      return !gaveWay && settling.isReady(recording.id);
    };
    const onProgress = (progress: Progress): void => {
      if (this.visit && !signal.aborted) this.visit.progress = progress;
      this.noteProgress();
    };
    await placeRecordings(pipeline, source, id, { signal, isReady });
    pipeline.warnOfSettings();
    const companions = new CompanionIntake(pipeline, source, id, found);
    const intake = { signal, settleMs: settling.settleMs, onProgress: () => this.noteProgress() };
    await companions.takeFew(intake);
    const order = { urgentFirst: true, hasNews: () => attachment.changed };
    await workThrough(pipeline, source, id, { ...watch.states, ...order, signal, isReady, onProgress });

    // New video on any source takes priority over the remaining companions.
    const turnEndsMs = performance.now() + COMPANION_TURN_MS;
    const shouldGiveWay = () => performance.now() > turnEndsMs && (gaveWay || this.isVideoDue(attachment));
    const { isUnfinished, unread } = await companions.takeAll({ ...intake, shouldGiveWay });
    attachment.unreadCompanions = unread;
    attachment.companionsDueMs = isUnfinished ? performance.now() + settling.settleMs : Infinity;
    await this.publish(signal);
    attachment.unfinished = gaveWay;
  }

  private isVideoDue(attachment: Attachment): boolean {
    const { attachments } = this.parts.watch;
    const nowMs = performance.now();
    return attachments.some(
      (one) => one.changed || one.settling.nextSurveyMs <= nowMs || (one !== attachment && one.unfinished),
    );
  }

  /** Runs a job until it ends, is interrupted, runs out of room, or gets stuck. Only the last is an error. */
  private async supervise(signal: AbortSignal, work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const stop = new AbortController();
    this.job = { stop, activeAtMs: performance.now() };
    const monitor = setInterval(() => {
      try {
        if (this.checkDisk()) stop.abort();
        if (this.quietMs > STUCK_MS)
          throw new TimeoutError(`nothing could be read for ${STUCK_MS / 60_000} minutes`);
      } catch (error) {
        stop.abort(error);
      }
    }, DISK_CHECK_MS);
    try {
      await abandonable([signal, stop.signal, this.parts.watch.departure], work);
    } catch (error) {
      if (signal.aborted || !(error instanceof Error && error.name === "AbortError")) throw error;
    } finally {
      clearInterval(monitor);
      this.job = undefined;
    }
  }

  private noteProgress(): void {
    if (this.job) this.job.activeAtMs = performance.now();
    this.parts.onChange();
  }

  /** True if room has just run out. */
  private checkDisk(): boolean {
    const { disk, pipeline, onChange } = this.parts;
    const hold = disk.makeRoom();
    if (hold === this.hold) return false;
    this.hold = hold;
    if (hold) pipeline.log.warn(`Analysis waits, because ${hold}. It goes on once there is room.`);
    else pipeline.log.info("There is room again, and analysis goes on.");
    onChange();
    return hold !== undefined;
  }
}
