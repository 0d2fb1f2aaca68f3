import { TimeoutError, withinMs } from "../../platform/abandon.ts";
import { causeOf } from "../../platform/errors.ts";
import { type Poll, Poller } from "../../sources/poller.ts";
import type { Source } from "../../sources/source.ts";
import type { ServiceSettings } from "../settings.ts";
import type { Place } from "./places.ts";
import { Settling } from "./settling.ts";

const POLL_MS_PER_FILE = 2;

/** An attached source and the work outstanding on it. Each arrival of the source gets a new one. */
export interface Attachment {
  readonly source: Source;
  /** The source's id in the ledger. */
  readonly id: number;
  readonly settling: Settling;
  /** Whether reading the logs has been postponed, until when, and the paths already warned about. */
  readonly logs: { owed: boolean; notBeforeMs: number; refused: Set<string> };
  /** When to read the companions that the last visit left unread, on the monotonic clock. */
  companionsDueMs: number;
  /** How many companions gave a read error at the last visit. */
  unreadCompanions: number;
  /** Its files have changed since it was last surveyed. */
  changed: boolean;
  /** The next survey also retries the recordings and event files that failed. */
  retry: boolean;
  /** The last visit ended before it had examined every settled recording. */
  unfinished: boolean;
  /** Why a part of the source could not be listed. That part may hold unexamined video. */
  unlisted?: string;
  /** On the monotonic clock: when it was last visited, and until when it is left alone after a failure. */
  visitedAtMs: number;
  restsUntilMs: number;
}

/** One drive or folder, as the last poll found it. */
export class WatchedSource {
  lastPoll: Poll | undefined;
  attachment: Attachment | undefined;
  /** The source's id in the ledger, once it has been attached. */
  id: number | undefined;
  private readonly poller: Poller;

  constructor(
    readonly place: Place,
    private readonly settings: ServiceSettings["sources"],
    private readonly remember: (source: Source) => number,
  ) {
    this.poller = new Poller(place.root, settings.hungSeconds);
  }

  /** The time between polls. It grows with the number of files, so that a large tree costs no more CPU. */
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

  /** Marks the source as changed, or opens it afresh if it is new or has been mounted again. */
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
    this.attachment = {
      source,
      id: this.id,
      settling,
      logs,
      companionsDueMs: Infinity,
      unreadCompanions: 0,
      ...owed,
    };
  }
}

function digestOf(poll: Poll | undefined): string | undefined {
  return poll?.condition === "present" ? poll.digest : undefined;
}
