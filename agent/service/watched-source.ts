import { TimeoutError, withinMs } from "../platform/abandon.ts";
import { messageOf } from "../platform/errors.ts";
import { Lookout, type Sight } from "../sources/lookout.ts";
import type { Source } from "../sources/source.ts";
import type { Place } from "./places.ts";
import type { ServiceSettings } from "./settings.ts";
import { Settling } from "./settling.ts";

/** A source while it is attached, and what the worker owes it. It starts afresh on every arrival. */
export interface Attachment {
  readonly source: Source;
  /** In the ledger. */
  readonly id: number;
  readonly settling: Settling;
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
  sight: Sight | undefined;
  attachment: Attachment | undefined;
  /** In the ledger, once it has been attached. */
  id: number | undefined;
  readonly #lookout: Lookout;

  constructor(
    readonly place: Place,
    private readonly settings: ServiceSettings["sources"],
    private readonly remember: (source: Source) => number,
  ) {
    this.#lookout = new Lookout(place.root, settings.hungSeconds);
  }

  /** How long to wait between looks. A second for each thousand files keeps a large tree as cheap as a small. */
  get pollMs(): number {
    return Math.max(
      this.settings.pollSeconds * 1000,
      this.sight?.condition === "present" ? this.sight.entries : 0,
    );
  }

  async look(except: readonly string[], signal: AbortSignal): Promise<void> {
    let sight = await this.#lookout.look(except, signal);
    if (sight.condition === "present" && digestOf(sight) !== digestOf(this.sight)) {
      const failure = await this.#attach(signal);
      sight = failure ?? sight;
    }
    if (sight.condition !== "present") this.attachment = undefined;
    this.sight = sight;
  }

  /** The worker found it gone, or stuck on it, before a look did. */
  lose(condition: "absent" | "hung", problem: string): void {
    this.sight = { condition, problem };
    this.attachment = undefined;
  }

  /** Notes that there is something new, and opens the source afresh if it has been mounted again. */
  async #attach(signal: AbortSignal): Promise<Sight | undefined> {
    const { hungSeconds, settleSeconds } = this.settings;
    const { attachment, place } = this;
    let source: Source;
    try {
      source = await withinMs(hungSeconds * 1000, signal, async () =>
        (await attachment?.source.isAttached()) && attachment ? attachment.source : place.open(signal),
      );
    } catch (error) {
      signal.throwIfAborted();
      return { condition: error instanceof TimeoutError ? "hung" : "absent", problem: messageOf(error) };
    }
    if (source === this.attachment?.source) {
      this.attachment.changed = true;
      return undefined;
    }
    this.id = this.remember(source);
    const settling = new Settling(place.readOnly ? 0 : settleSeconds * 1000);
    const owed = { changed: true, retry: true, unfinished: true, visitedAtMs: 0, restsUntilMs: 0 };
    this.attachment = { source, id: this.id, settling, ...owed };
    return undefined;
  }
}

function digestOf(sight: Sight | undefined): string | undefined {
  return sight?.condition === "present" ? sight.digest : undefined;
}
