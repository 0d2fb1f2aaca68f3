import type { Logger } from "pino";
import { type Copier, noteListed } from "../../companions/copies.ts";
import type { CompanionSettings } from "../../companions/settings.ts";
import { companionsIn } from "../../companions/store.ts";
import { SEAM_MS } from "../../events/coverage.ts";
import type { Finding } from "../../events/finding.ts";
import { markBorrowersStale, markFilesStale } from "../../ledger/events/drafts.ts";
import {
  eventIdsInState,
  eventsTouching,
  type FilesState,
  getEvent,
  type StoredEvent,
  saveMessage,
} from "../../ledger/events/events.ts";
import { setFilesOfEvent } from "../../ledger/events/files.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { unblurredEventIds } from "../../ledger/outbox/privacy.ts";
import { allAnalyses } from "../../ledger/recordings/analyses.ts";
import { sourcesPendingIn } from "../../ledger/recordings/timeline.ts";
import { type Event, FILE_KINDS, type FileKind } from "../../protocol/event.ts";
import { isoTime, widen } from "../../protocol/time.ts";
import { type AnalysisSettings, digestOf } from "../analysis.ts";
import { type Cut, type CutParts, cutEvent, reachableCopy, type SourceStates } from "../clips/cut.ts";
import { type FilePlan, paddedSpanOf, planFiles } from "../clips/plan.ts";
import { deriveEvents, reachOf } from "./derive.ts";
import { composeMessage } from "./message.ts";

interface PublisherParts extends CutParts {
  log: Logger;
  /** Where the vessel was and what it was doing at a time, as fields of an event. */
  circumstancesAt(timeMs: number): Partial<Event>;
  companions: CompanionSettings;
  copier: Copier;
}

export interface PublishOptions extends SourceStates {
  signal: AbortSignal;
  onPublished?(): void;
}

const DERIVING_SHARE = 0.05;
const NO_FILES = Object.fromEntries(FILE_KINDS.map((kind) => [kind, null]));

/** Turns drafts into events: cuts their files, then commits each with its outbox entries. */
export class Publisher {
  /** The ids of the events being published. Several workers publish at once, and each claims its event. */
  private readonly claimed = new Set<string>();
  private readonly ledger: Ledger;
  private dueAt = 0;

  constructor(private readonly parts: PublisherParts) {
    this.ledger = parts.ledger;
    if (parts.people) this.markUnblurredStale();
  }

  /**
   * False for a while after a slow derivation, which keeps deriving to `DERIVING_SHARE` of the time. An event
   * that lasts for weeks is derived in full each time.
   */
  get isDue(): boolean {
    return performance.now() >= this.dueAt;
  }

  /** Brings the events up to date, and publishes all that no expected recording could still change. */
  async publish(options: PublishOptions): Promise<void> {
    const beganAt = performance.now();
    deriveEvents(this.ledger);
    this.dueAt = beganAt + (performance.now() - beganAt) / DERIVING_SHARE;
    await this.forEach(eventIdsInState(this.ledger, "draft"), "draft", options.signal, (event) =>
      this.publishIfSettled(event, options),
    );
    await this.forEach(
      eventIdsInState(this.ledger, "obsolete"),
      "obsolete",
      options.signal,
      async (event) => {
        if (!this.awaitsRecordings(event.finding, options)) this.withdraw(event);
      },
    );
  }

  /** Puts a file back into the spool, as after pruning. False, with no change, if its source is absent. */
  async recut(
    file: { kind: FileKind; event: { id: string } } | { kind: "companion"; sha256: string },
    options: PublishOptions,
  ): Promise<boolean> {
    if (file.kind === "companion") return this.parts.copier.recopy(file.sha256, options);
    const eventId = file.event.id;
    const event = getEvent(this.ledger, eventId);
    const plan = event?.state === "published" && planFiles(this.parts, event);
    if (!plan) return false;
    for (const { recording } of plan.needs) {
      if (!(await reachableCopy(this.ledger, recording, options.isSafeToRead))) return false;
    }
    markFilesStale(this.ledger, eventId);
    await this.forEach([eventId], "draft", options.signal, (draft) => this.publishDraft(draft, options));
    return getEvent(this.ledger, eventId)?.files.state === "current";
  }

  /** Cuts again the unsent files that were cut before privacy was turned on, from the spool if need be. */
  async blurUnsent(options: PublishOptions): Promise<void> {
    await this.forEach(this.markUnblurredStale(), "draft", options.signal, (draft) =>
      this.publishDraft(draft, options),
    );
  }

  private markUnblurredStale(): string[] {
    const ids = unblurredEventIds(this.ledger);
    this.ledger.transaction(() => {
      for (const id of ids) markFilesStale(this.ledger, id);
    });
    return ids;
  }

  private async forEach(
    ids: readonly string[],
    state: StoredEvent["state"],
    signal: AbortSignal,
    work: (event: StoredEvent) => Promise<void>,
  ): Promise<void> {
    try {
      for (const id of ids) {
        signal.throwIfAborted();
        await this.claim(id, state, work);
        // A long run of events that need no cutting would otherwise hold up everything else.
        await new Promise(setImmediate);
      }
    } finally {
      if (this.claimed.size === 0) await this.parts.people?.release();
    }
  }

  private async claim(
    id: string,
    state: StoredEvent["state"],
    work: (event: StoredEvent) => Promise<void>,
  ): Promise<void> {
    const event = getEvent(this.ledger, id);
    if (event?.state !== state || this.claimed.has(id)) return;
    this.claimed.add(id);
    try {
      await work(event);
      await this.parts.spool.sweep(id);
    } finally {
      this.claimed.delete(id);
    }
  }

  private awaitsRecordings(finding: Finding, { isExpected }: SourceStates): boolean {
    if (finding.camera === null) return false;
    const analysis = allAnalyses<AnalysisSettings>(this.ledger).find(({ id }) => id === finding.analysisId);
    const isShared = !!(finding.clip ?? finding.borrows);
    const reach = widen(
      finding.clip ?? paddedSpanOf(finding, this.parts.clips) ?? finding,
      analysis ? reachOf(analysis.settings, isShared) : SEAM_MS,
    );
    return sourcesPendingIn(this.ledger, finding.camera, reach).some(isExpected);
  }

  private async publishIfSettled(event: StoredEvent, options: PublishOptions): Promise<void> {
    if (!this.awaitsRecordings(event.finding, options)) await this.publishDraft(event, options);
  }

  /** An event that borrows files is published after their owner, and again whenever the owner is. */
  private async publishDraft(event: StoredEvent, options: PublishOptions): Promise<void> {
    const { ledger, parts } = this;
    const { id, finding, message } = event;
    const lender = (): StoredEvent | undefined => finding.borrows && getEvent(ledger, finding.borrows.from);
    const lenderBefore = lender();
    if (lenderBefore?.state === "draft") return;
    const plan = planFiles(parts, event);
    const isCutDue = plan && this.isCutDue(event, plan);
    const cut = isCutDue ? await cutEvent(parts, event, plan, options) : undefined;
    if (isCutDue && !cut) return;

    // Another worker may have reworked the event while its files were being cut.
    const now = getEvent(ledger, id);
    if (now?.state !== "draft" || digestOf(now.finding) !== digestOf(finding)) return;
    if (lender()?.message?.revision !== lenderBefore?.message?.revision) return;
    const kept = Object.fromEntries(FILE_KINDS.map((kind) => [kind, message?.[kind] ?? null]));
    const content = composeMessage(ledger, event, {
      detected: plan?.detected,
      files: { ...(cut?.fields ?? kept), ...plan?.borrowed },
      // The event stays marked as an excerpt until its whole clip has been cut.
      isExcerpt: !!plan?.isExcerpt || (!!cut?.problem && !!message?.excerpt),
      clipProblem: [cut?.problem, plan?.borrowingProblem].filter(Boolean).join("; "),
      circumstances: parts.circumstancesAt(finding.startMs),
      companions: parts.companions.enabled
        ? companionsIn(ledger, finding, parts.companions.mostPerEvent)
        : {},
    });
    const borrowerIds = ledger.transaction(() => {
      saveMessage(ledger, event, content, filesStateAfter(plan, cut));
      noteListed(ledger, content);
      if (cut?.files) setFilesOfEvent(ledger, content, cut.files);
      return plan ? markBorrowersStale(ledger, id, finding.camera, finding.clip ?? finding) : [];
    });
    if (cut?.problem) parts.log.warn(`${finding.camera} at ${isoTime(finding.startMs)}: ${cut.problem}.`);
    options.onPublished?.();
    await this.forEach(borrowerIds, "draft", options.signal, (one) => this.publishIfSettled(one, options));
  }

  private isCutDue({ files, message }: StoredEvent, plan: FilePlan): boolean {
    if (files.state !== "current" || files.key !== keyOf(plan)) return true;
    return !!this.parts.people && plan.kinds.includes("still") && !!message?.still && !message.still.blurred;
  }

  /** Withdraws an event only after its replacements are published, so shore always has one or the other. */
  private withdraw(event: StoredEvent): void {
    const { ledger } = this;
    const { finding, message } = event;
    if (!message || eventsTouching(ledger, finding.camera, finding).some(({ state }) => state === "draft"))
      return;
    ledger.transaction(() => {
      saveMessage(ledger, event, { ...message, ...NO_FILES, withdrawn: true }, { state: "stale" });
      setFilesOfEvent(ledger, message, []);
    });
  }
}

function filesStateAfter(plan: FilePlan | undefined, cut: Cut | undefined): FilesState {
  if (!plan) return { state: "stale" };
  return cut?.problem ? { state: "incomplete" } : { state: "current", key: keyOf(plan) };
}

/**
 * A digest of what an event's files are cut from and for. `kinds` is left out if it has every kind, so that
 * the keys that earlier releases stored still match.
 */
function keyOf({ needs, detected, kinds }: FilePlan): string {
  const footage = needs.map(({ recording, spans }) => [recording.sha256, spans]);
  return digestOf([footage, detected ?? null, ...(kinds.length < FILE_KINDS.length ? [kinds] : [])]);
}
