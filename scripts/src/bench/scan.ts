// Times a whole scan against ffmpeg's decoding, DVR-Scan and the detector at 5 fps. Arguments choose among the trips.
import { printTable } from "../../../agent/cli/output.ts";
import { type Span, touches } from "../../../agent/protocol/time.ts";
import {
  type Contender,
  deckwatchScan,
  detectorAt5Fps,
  dvrScan,
  ffmpegDecode,
  installDvrScan,
} from "./contenders.ts";
import { type Cost, measure, medianCost } from "./measure.ts";
import { excerpt, madeTrip, type Trip } from "./trips.ts";

const ROUNDS = 3;
/** The two slow contenders get only the start of each trip: two files of this length. */
const SAMPLE_FILE_SECONDS = 60;

const recoded = (name: string, options: string) => async (): Promise<Trip> =>
  excerpt(await madeTrip(30), name, 200, options);
const TRIPS: Record<string, () => Promise<Trip>> = {
  still: () => madeTrip(30),
  sea: () => madeTrip(30, { sea: true }),
  h265: recoded(
    "h265",
    "-s 1920x1080 -c:v libx265 -preset ultrafast -b:v 1500k -x265-params log-level=none:keyint=24:scenecut=0:open-gop=0:bframes=0",
  ),
  mjpeg: recoded("mjpeg", "-c:v mjpeg -q:v 5"),
  "10s-keyframes": recoded(
    "10s-keyframes",
    "-c:v libx264 -preset veryfast -bf 0 -g 120 -sc_threshold 0 -b:v 1M",
  ),
};

/** Fastest first. The first that finds every visit of the sample is timed. */
const DVR_SCAN_SETTINGS = ["-fs 23 -df 8 -l 1", "-fs 11 -df 8 -l 1", "-fs 5 -df 4 -l 1", "-fs 2 -df 2"];

function accuracyOf(
  found: readonly Span[],
  visits: readonly Span[],
): { recalled: number; extra: number; worstEndMs: number } {
  const errors = visits.flatMap((visit) => {
    const parts = found.filter((event) => touches(event, visit));
    const [first, last] = [parts[0], parts.at(-1)];
    return first && last
      ? [Math.max(Math.abs(first.startMs - visit.startMs), Math.abs(last.endMs - visit.endMs))]
      : [];
  });
  const extra = found.filter((event) => !visits.some((visit) => touches(event, visit))).length;
  return { recalled: errors.length, extra, worstEndMs: Math.max(0, ...errors) };
}

async function fastestDvrScan(sample: Trip): Promise<string> {
  for (const settings of DVR_SCAN_SETTINGS) {
    const found = (await dvrScan(...settings.split(" "))(sample)) ?? [];
    if (accuracyOf(found, sample.visits).recalled === sample.visits.length) return settings;
  }
  return "-fs 0";
}

async function race(name: string, trip: Trip): Promise<void> {
  const sample = await excerpt(trip, `${name}-sample`, SAMPLE_FILE_SECONDS, "-c copy");
  const fastest = await fastestDvrScan(sample);
  const entries: [string, Contender, Trip][] = [
    ["deckwatch scan", deckwatchScan, trip],
    ["ffmpeg, every frame", ffmpegDecode(), trip],
    ["ffmpeg, keyframes", ffmpegDecode("-skip_frame", "nokey"), trip],
    [`DVR-Scan ${fastest}`, dvrScan(...fastest.split(" ")), trip],
    ["DVR-Scan, defaults", dvrScan(), sample],
    ["detector at 5 fps", detectorAt5Fps, sample],
  ];
  const runs = entries.map((): (Cost & { result: Span[] | undefined })[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, [, contender, footage]] of entries.entries())
      runs[index]?.push(await measure(() => contender(footage)));
  }

  const speeds = entries.map(
    ([, , footage], index) => footage.durationMs / medianCost(runs[index] ?? []).wallMs,
  );
  const rows = entries.map(([label, , { durationMs, visits }], index) => {
    const { wallMs, cpuMs, peakBytes } = medianCost(runs[index] ?? []);
    const found = runs[index]?.[0]?.result;
    const accuracy = found && accuracyOf(found, visits);
    return [
      label,
      ...[durationMs / 60_000, wallMs / 1000, cpuMs / 1000].map((figure) => figure.toFixed(1)),
      (speeds[index] ?? 0).toFixed(0),
      ((speeds[index] ?? 0) / (speeds[0] ?? 1)).toFixed(2),
      (peakBytes / 1e6).toFixed(0),
      ...(accuracy
        ? [
            `${accuracy.recalled}/${visits.length}`,
            String(accuracy.extra),
            (accuracy.worstEndMs / 1000).toFixed(1),
          ]
        : []),
    ];
  });
  console.log();
  printTable([
    [
      name,
      "MINUTES",
      "WALL S",
      "CPU S",
      "X REAL TIME",
      "OUR TIME / ITS",
      "PEAK MB",
      "FOUND",
      "FALSE",
      "WORST END S",
    ],
    ...rows,
  ]);
}

const chosen = Object.entries(TRIPS).filter(
  ([name]) => process.argv.length === 2 || process.argv.includes(name),
);
const trips: [string, Trip][] = [];
for (const [name, make] of chosen) trips.push([name, await make()]);
await installDvrScan();
for (const [name, trip] of trips) await race(name, trip);
