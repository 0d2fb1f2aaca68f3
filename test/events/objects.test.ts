import { describe, expect, test } from "vitest";
import { findCrossings } from "../../agent/events/crossings.ts";
import { type CountingLine, countingSettings, lineFor } from "../../agent/events/settings.ts";
import { findSightings } from "../../agent/events/sightings.ts";
import { summariseTrack } from "../../agent/events/track-summary.ts";
import { joinTrajectories } from "../../agent/events/trajectories.ts";
import type { Box } from "../../agent/protocol/tracks.ts";
import { linkTracks } from "../../agent/vision/tracking/tracking.ts";

const LINE: CountingLine = { from: [0.5, 0.2], to: [0.5, 0.8], inside: [1, 0.5] };
const SEGMENT_SECONDS = 300;

/** Where an object is at a second, and whether it is clear; or nothing while it is out of view. */
type Path = (second: number) => { x: number; y?: number; weak?: boolean } | false;

/** Tracks objects as a scan does: a segment at a time, joined afterwards. */
function follow(paths: Path[], seconds: number, step: number) {
  const samples = Array.from({ length: Math.round(seconds / step) }, (_, index) => ({
    offsetMs: Math.round(index * step * 1000),
    detections: paths.flatMap((path) => {
      const seen = path(index * step);
      if (!seen) return [];
      const { x, y = 0.5, weak } = seen;
      return [
        {
          label: "fish",
          score: weak ? 0.3 : 0.9,
          strong: !weak,
          box: [x - 0.05, y - 0.03, x + 0.05, y + 0.03] as Box,
        },
      ];
    }),
  }));
  const segments = Array.from({ length: Math.ceil(seconds / SEGMENT_SECONDS) }, (_, index) =>
    samples.filter(({ offsetMs }) => Math.floor(offsetMs / 1000 / SEGMENT_SECONDS) === index),
  );
  const summaries = segments.map((part) =>
    linkTracks(part, 4500).map((track) => summariseTrack(track, LINE)),
  );
  return joinTrajectories(summaries, { lostAfterMs: 4500, minHits: 2 });
}

function sightings(path: Path, seconds: number) {
  return findSightings(follow([path], seconds, 2), 5000, 600_000).map(({ startMs, endMs, shown }) =>
    [startMs, endMs, shown.endMs].map((timeMs) => timeMs / 1000),
  );
}

function crossings(paths: Path[], seconds: number) {
  return findCrossings(follow(paths, seconds, 0.16), 60_000).map(({ timeMs, direction, fate }) => [
    Math.round(timeMs / 1000),
    direction,
    fate,
  ]);
}

/** Crosses the picture in two seconds, passing the line at `second`. */
const carried =
  (second: number, way: 1 | -1, y = 0.5): Path =>
  (now) =>
    Math.abs(now - second) < 1 && { x: 0.5 + way * (now - second) * 0.4, y };

describe("sightings", () => {
  test("weak frames do not end a track", () => {
    expect(sightings((now) => now >= 10 && now <= 40 && { x: 0.2, weak: now > 12 && now < 36 }, 60)).toEqual([
      [10, 40, 40],
    ]);
  });

  test("neither one stray frame nor any number of weak ones starts an event", () => {
    expect(sightings((now) => now === 10 && { x: 0.2 }, 60)).toEqual([]);
    expect(sightings(() => ({ x: 0.2, weak: true }), 60)).toEqual([]);
  });

  test("a weak lookalike does not join two visits", () => {
    expect(sightings((now) => ({ x: 0.2, weak: now > 10 && now < 100 }), 112)).toEqual([
      [0, 10, 10],
      [100, 110, 110],
    ]);
  });

  test("one frame on each side of a checkpoint is an event", () => {
    expect(sightings((now) => (now === 298 || now === 300) && { x: 0.2 }, 400)).toEqual([[298, 300, 300]]);
  });

  test("long activity is split at the stated length", () => {
    expect(sightings((now) => ({ x: 0.3 + 0.1 * Math.sin(now / 9) }), 1500)).toEqual([
      [0, 600, 600],
      [600, 1200, 1200],
      [1200, 1498, 1498],
    ]);
  });

  test("an earlier file that arrives late changes only the first part of a long sighting", () => {
    const from =
      (second: number): Path =>
      (now) =>
        now >= second && { x: 0.3 + 0.1 * Math.sin(now / 9) };
    const [before, after] = [sightings(from(400), 1900), sightings(from(100), 1900)];
    expect([before.length, before[0], after[0]]).toEqual([4, [400, 600, 600], [100, 600, 600]]);
    expect(after.slice(1)).toEqual(before.slice(1));
  });

  test("a fish that lies still for hours is one event, though its box trembles and flickers", () => {
    const lying: Path = (now) => now % 50 !== 20 && { x: 0.3 + 0.002 * Math.sin(now) };
    expect(sightings(lying, 3 * 3600)).toEqual([[0, 3 * 3600 - 2, 600]]);
  });

  test("a hauler who moves for 24 s in every five minutes is not said to lie still", () => {
    const hauling: Path = (now) => ({ x: now % 300 >= 100 && now % 300 < 124 ? 0.36 : 0.3 });
    expect(sightings(hauling, 1800).map(([, , shownUntil]) => shownUntil)).toEqual([600, 1200, 1798]);
  });
});

describe("crossings", () => {
  test("in alone is retained, in and then out is a discard, and out alone is neither", () => {
    expect(crossings([carried(5, 1), carried(100, 1), carried(120, -1), carried(250, -1)], 260)).toEqual([
      [5, "in", "retained"],
      [100, "in", "discarded"],
      [120, "out", "discarded"],
      [250, "out", null],
    ]);
  });

  test("fish that follow closely, or pass each other, are each counted once", () => {
    const paths = [
      carried(5, 1),
      carried(5.5, 1),
      carried(6, 1),
      carried(20, 1, 0.47),
      carried(20.2, -1, 0.53),
    ];
    expect(crossings(paths, 30).map(([, direction]) => direction)).toEqual(["in", "in", "in", "in", "out"]);
  });

  test("a crossing at a checkpoint is counted once", () => {
    expect(crossings([carried(300, 1)], 310)).toEqual([[300, "in", "retained"]]);
  });

  test("trembling on the line, or going round its end, is no crossing", () => {
    expect(crossings([(now) => ({ x: 0.5 + 0.01 * Math.sin(now * 7) }), carried(5, 1, 0.9)], 10)).toEqual([]);
  });
});

test("people are not counted over the line, whatever a model calls them", () => {
  const counting = countingSettings.parse({ lines: { deck: LINE } });
  const counted = ["fish", "person", "Person", "crew"].filter((label) => lineFor(counting, "deck", label));
  expect(counted).toEqual(["fish"]);
});
