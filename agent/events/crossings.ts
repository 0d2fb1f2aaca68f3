import { pairUp } from "../vision/tracking/tracking.ts";
import type { TrackSummary } from "./track-summary.ts";
import type { Trajectory } from "./trajectories.ts";

interface Crossing<T> {
  timeMs: number;
  direction: "in" | "out";
  /** Null for something that went out without having been seen to come in. */
  fate: "retained" | "discarded" | null;
  track: T;
}

/**
 * The crossings of objects of one label, in time order. In and then out within `discardWithinMs` is a
 * discard.
 */
export function findCrossings<T extends TrackSummary>(
  trajectories: readonly Trajectory<T>[],
  discardWithinMs: number,
): Crossing<T>[] {
  const all = trajectories.flatMap((trajectory) =>
    passagesOf(trajectory).map((passage) => ({ ...passage, trajectory })),
  );
  const [ins, outs] = [
    all.filter(({ direction }) => direction === "in"),
    all.filter(({ direction }) => direction === "out"),
  ];
  // A fish is often lost from view on deck, so an exit with no entry on its own trajectory is matched to the
  // latest entry.
  const discards = pairUp(outs, ins, (exit, entry) => {
    const waitMs = exit.timeMs - entry.timeMs;
    if (waitMs <= 0 || waitMs > discardWithinMs) return undefined;
    return waitMs + (exit.trajectory === entry.trajectory ? 0 : discardWithinMs);
  });
  const discarded = new Set([...discards].flat());
  return all
    .sort((a, b) => a.timeMs - b.timeMs)
    .map((passage) => {
      const { timeMs, direction, track } = passage;
      return {
        timeMs,
        direction,
        track,
        fate: discarded.has(passage) ? "discarded" : direction === "in" ? "retained" : null,
      };
    });
}

function passagesOf<T extends TrackSummary>(trajectory: Trajectory<T>): Omit<Crossing<T>, "fate">[] {
  const stays = trajectory.flatMap((track) => track.sides.map((stay) => ({ ...stay, track })));
  return stays.flatMap(({ side, startMs, track }, index) => {
    const before = stays[index - 1];
    // Going round an end of the line is no crossing.
    if (!before || before.side === side || before.side === "beyond" || side === "beyond") return [];
    return [
      {
        timeMs: Math.round((before.endMs + startMs) / 2),
        direction: side === "inside" ? "in" : "out",
        track,
      },
    ];
  });
}
