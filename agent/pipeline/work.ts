// Orders a source's pending recordings, and shares them among the workers.

import { catchStartsIn } from "../ledger/events/events.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { getRecording, pendingRecordings, unnamedLookalikes } from "../ledger/recordings/recordings.ts";
import { intervalsIn } from "../ledger/voyage/observations.ts";
import { groupBy } from "../platform/collections.ts";
import { HOUR_MS, type Span, touches, widen } from "../protocol/time.ts";
import type { Recording } from "../sources/recording.ts";
import type { Source } from "../sources/source.ts";
import { examine } from "./examine/examine.ts";
import type { Pipeline } from "./pipeline.ts";
import { type Progress, ProgressMeter } from "./progress.ts";
import type { PublishOptions } from "./publish/publisher.ts";
import { orRecordFailure } from "./recordings/failures.ts";
import { type Identified, identify } from "./recordings/identify.ts";
import { followFirstChannels } from "./recordings/place.ts";

interface WorkOptions extends PublishOptions {
  /** Asked before each recording. One that is not ready, such as a file that still grows, stays pending. */
  isReady?(recording: Recording): boolean;
  /** Takes hauls and the latest footage first, where much is pending. Otherwise the order is that of time. */
  urgentFirst?: boolean;
  /** Whether files have arrived since the work began. If so, the work ends early to be replanned. */
  hasNews?(): boolean;
  /** Called whenever anything is read, decoded or published. */
  onProgress?(progress: Progress): void;
}

type Round = Iterable<Pick<Recording, "id">>;

const REPLAN_MS = 10 * 60_000;

/** A haul that is in no log is taken to last this long before and after each catch. */
const AROUND_CATCH_MS = 20 * 60_000;

/**
 * Examines a source's pending recordings, publishing as it goes. A pulled source throws `SourceGoneError`.
 */
export async function workThrough(
  pipeline: Pipeline,
  source: Source,
  sourceId: number,
  given: WorkOptions,
): Promise<Progress> {
  const { ledger, publisher } = pipeline;
  const pending = pendingRecordings(ledger, sourceId);
  const meter = new ProgressMeter(new Map(pending.map(({ id, bytes }) => [id, bytes])));
  const report = (): void => given.onProgress?.(meter.read());
  const failed = new AbortController();
  const signal = AbortSignal.any([given.signal, failed.signal]);
  const options = { ...given, signal, onActivity: report, onPublished: report };

  const planned = (some: typeof pending): Round =>
    given.urgentFirst ? urgentFirst(some, (span) => haulsIn(ledger, span)) : some;
  let isCutShort = false;

  // One file is hashed at a time, which spares a disk's head and makes the first of two copies the original.
  async function* identified(round: Round): AsyncGenerator<Identified & { queuedAs: number }> {
    const beganMs = performance.now();
    for (const { id } of round) {
      signal.throwIfAborted();
      if (performance.now() - beganMs > REPLAN_MS && given.hasNews?.()) {
        isCutShort = true;
        return;
      }
      const found = getRecording(ledger, id);
      if (!found || given.isReady?.(found) === false) continue;
      const subject = await orRecordFailure(pipeline, source, found, () =>
        identify(pipeline, source, found, options),
      );
      if (subject) yield { ...subject, queuedAs: id };
      else meter.finish(id);
    }
  }

  async function worker(queue: ReturnType<typeof identified>): Promise<void> {
    let next = await queue.next();
    if (next.done) return;
    for (; !next.done; next = await queue.next()) {
      const { queuedAs, ...subject } = next.value;
      const onReach = (offsetMs: number): void => {
        meter.reach(queuedAs, offsetMs, subject.video.durationMs);
        report();
      };
      await orRecordFailure(pipeline, source, subject.recording, () =>
        examine(pipeline, source, subject, { signal, onReach }),
      );
      meter.finish(queuedAs);
      if (publisher.isDue) await publisher.publish(options);
    }
    await publisher.publish(options);
  }

  async function runRound(round: Round): Promise<void> {
    const queue = identified(round);
    await Promise.all(
      Array.from({ length: pipeline.workers }, () => worker(queue).catch((error) => failed.abort(error))),
    );
    signal.throwIfAborted();
  }

  // Substreams and unnamed files go second, since the other files decide whether they are duplicates.
  const firsts = pending.filter(({ channel }) => channel === 0);
  await runRound(planned(firsts.filter(({ substream }) => !substream)));
  if (!isCutShort)
    await runRound([...firsts.filter(({ substream }) => substream), ...unnamedLookalikes(ledger, sourceId)]);
  // Only now is it known which files hold further cameras, and where those that were moved have gone.
  followFirstChannels(ledger, sourceId);
  await runRound(planned(pendingRecordings(ledger, sourceId).filter(({ channel }) => channel > 0)));
  await publisher.publish(options);
  return meter.read();
}

/** When the crew are known to have been hauling, in or near `span`. */
function haulsIn(ledger: Ledger, span: Span): Span[] {
  const logged = intervalsIn(ledger, span).filter(({ kind }) => kind.toLowerCase() === "haul");
  const catches = catchStartsIn(ledger, widen(span, AROUND_CATCH_MS));
  return [...logged, ...catches.map((timeMs) => widen({ startMs: timeMs, endMs: timeMs }, AROUND_CATCH_MS))];
}

/**
 * Orders recordings so that a box that has fallen behind examines first what people ashore are waiting for:
 * the hours with hauls, latest first, and then the other hours, latest first. Each hour is kept in order,
 * since an event waits for the recordings around it. Recordings that all start within an hour are not
 * reordered. `hauls` is called again after each hour, as new catches reveal more hauls. Expects start order.
 */
export function* urgentFirst<T extends { startMs: number }>(
  recordings: readonly T[],
  hauls: (span: Span) => Span[],
): Generator<T> {
  const all = { startMs: recordings[0]?.startMs ?? 0, endMs: recordings.at(-1)?.startMs ?? 0 };
  if (all.endMs - all.startMs <= HOUR_MS) return yield* recordings;
  const hours = [...groupBy(recordings, ({ startMs }) => Math.floor(startMs / HOUR_MS))].reverse();
  while (hours.length > 0) {
    const known = hauls(widen(all, HOUR_MS));
    const hauling = hours.findIndex(([hour]) =>
      known.some((haul) => touches(haul, { startMs: hour * HOUR_MS + 1, endMs: (hour + 1) * HOUR_MS - 1 })),
    );
    yield* hours.splice(Math.max(0, hauling), 1).flatMap(([, inHour]) => inHour);
  }
}
