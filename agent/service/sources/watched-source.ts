import { TimeoutError, withinMs } from "../../platform/abandon.ts";
import { causeOf } from "../../platform/errors.ts";
import { type Poll, Poller } from "../../sources/poller.ts";
import type { Source } from "../../sources/source.ts";
import type { ServiceSettings } from "../settings.ts";
import type { Place } from "./places.ts";
import { Settling } from "./settling.ts";

const POLL_MS_PER_FILE = 2;

/** A source while it is attached, and what the examiner owes it. It starts afresh on every arrival. */
export interface Attachment {
  readonly source: Source;
  /** In the ledger. */
  readonly id: number;
  readonly settling: Settling;
  /** Whether its logs wait to be read, until when, and which have been complained of. */
  readonly logs: { owed: boolean; notBeforeMs: number; refused: Set<string> };
  /** When to go on with the companions that the last visit left, on the monotonic clock. */
  companionsDueMs: number;
  /** Its files have changed since it was last surveyed. */
  changed: boolean;
  /** What failed before gets another try. */
  retry: boolean;
  /** The last visit left recordings that are ready. */
  unfinished: boolean;
  /** A part of it that could not be listed, and so may hold unexamined video. */
  unlisted?: string;
  /** On the monotonic clock: when it was last visited, and until when it is left alone after a failure. */
  visitedAtMs: number;
  restsUntilMs: number;
}

/** One drive or folder, as the last look found it. */
export class WatchedSource {
  lastPoll: Poll | undefined;
  attachment: Attachment | undefined;
  /** In the ledger, once it has been attached. */
  id: number | undefined;
  private readonly poller: Poller;

  constructor(
    readonly place: Place,
    private readonly settings: ServiceSettings["sources"],
    private readonly remember: (source: Source) => number,
  ) {
    this.poller = new Poller(place.root, settings.hungSeconds);
  }

  /** How long to wait between looks. A large tree is looked at less often, so that it costs no more than a small. */
  get pollMs(): number {
    return Math.max(
      this.settings.pollSeconds * 1000,
      this.lastPoll?.condition === "present" ? this.lastPoll.entries * POLL_MS_PER_FILE : 0,
    );
  }

  async poll(except: readonly string[], signal: AbortSignal): Promise<void> {
    try {
      const poll = await this.poller.poll(except, signal);
      if (poll.condition !== "present") this.attachment = undefined;
      else if (poll.digest !== digestOf(this.lastPoll)) await this.attach(signal);
      this.lastPoll = poll;
    } catch (error) {
      signal.throwIfAborted();
      this.lose(error instanceof TimeoutError ? "hung" : "absent", causeOf(error));
    }
  }

  lose(condition: "absent" | "hung", problem: string): void {
    this.lastPoll = { condition, problem };
    this.attachment = undefined;
  }

  /** Notes that there is something new, and opens the source afresh if it has been mounted again. */
  private async attach(signal: AbortSignal): Promise<void> {
    const { hungSeconds, settleSeconds } = this.settings;
    const { attachment, place } = this;
    const source = await withinMs(hungSeconds * 1000, signal, async () =>
      attachment && (await attachment.source.isAttached()) ? attachment.source : place.open(signal),
    );
    if (source === this.attachment?.source) {
      this.attachment.changed = true;
      return;
    }
    this.id = this.remember(source);
    const settling = new Settling(place.readOnly ? 0 : settleSeconds * 1000);
    const owed = { changed: true, retry: true, unfinished: true, visitedAtMs: 0, restsUntilMs: 0 };
    const logs = { owed: false, notBeforeMs: 0, refused: new Set<string>() };
    this.attachment = { source, id: this.id, settling, logs, companionsDueMs: Infinity, ...owed };
  }
}

function digestOf(poll: Poll | undefined): string | undefined {
  return poll?.condition === "present" ? poll.digest : undefined;
}
