import { cpSync, readdirSync, rmSync } from "node:fs";
import path from "node:path";
import { beforeAll, expect, test } from "vitest";
import { prunableFiles } from "../../agent/ledger/events/files.ts";
import { Ledger } from "../../agent/ledger/ledger.ts";
import { requestFiles } from "../../agent/ledger/outbox/outbox.ts";
import type { Box } from "../../agent/protocol/tracks.ts";
import { coverOf } from "../../agent/vision/tracking/cover.ts";
import { deckwatch } from "../support/cli.ts";
import { settingsFile, tempFolder } from "../support/folders.ts";
import { drawVideo, eventsIn, ffmpeg, fpsMode, nameAt, wrap } from "../support/footage.ts";
import { seedEvents } from "../support/outbox.ts";
import { NEVER, notingDestination, openLedger, uplinkFor } from "../uplink/boat.ts";
import { cannedModel, saved } from "../vision/tiny-models.ts";

const trip = tempFolder();
const video = path.join(trip, nameAt(0));
const [WIDTH, HEIGHT] = [160, 90];
/** Where the deckhand stands, and a corner that he never comes near. */
const DECKHAND: Box = [0.42, 0.22, 0.56, 0.8];
const CORNER: Box = [0, 0, 0.2, 1];

beforeAll(() => drawVideo(video, { seconds: 6, visits: [[0, 6]], standsStill: true }));

/** In each frame, the steepest step in brightness between neighbouring pixels of a box. */
async function sharpness(file: string, [left, top, right, bottom]: Box) {
  const grey = [
    "-vf",
    `scale=${WIDTH}:${HEIGHT},format=gray`,
    ...fpsMode("passthrough"),
    "-f",
    "rawvideo",
    "-",
  ];
  const { stdout } = await ffmpeg("-i", file, ...grey);
  return Array.from({ length: stdout.length / WIDTH / HEIGHT }, (_, frame) => {
    let steepest = 0;
    for (let y = Math.ceil(top * HEIGHT); y < bottom * HEIGHT - 1; y++) {
      for (let x = Math.ceil(left * WIDTH); x < right * WIDTH - 1; x++) {
        const at = (frame * HEIGHT + y) * WIDTH + x;
        const steps = [1, WIDTH].map((by) => Math.abs(stdout.readUInt8(at) - stdout.readUInt8(at + by)));
        steepest = Math.max(steepest, ...steps);
      }
    }
    return steepest;
  });
}

async function expectHidden(folder: string) {
  for (const file of ["still.jpg", "preview.mp4"].map((name) => path.join(folder, name))) {
    expect(Math.max(...(await sharpness(file, DECKHAND)))).toBeLessThan(15);
    expect(Math.min(...(await sharpness(file, CORNER)))).toBeGreaterThan(30);
  }
}

/** A model that finds and outlines one thing of this label in every frame, where the deckhand stands. */
function segmenterOf(label: string) {
  const outputs = { output0: [[26, 22, 36, 44, 0.9, 0, 1]], output1: [Array(8).fill(Array(8).fill(2))] };
  return saved(
    cannedModel({ outputs, metadata: { task: "segment", end2end: "True", names: `{0: '${label}'}` } }),
  );
}

function boxWith(settings: object, privacy: object = { model: "quick" }) {
  const [state, folder] = [tempFolder(), tempFolder()];
  const clips = { previews: true, stillWidth: 333 };
  const config = (more: object) => [
    "--config",
    settingsFile({ state, clips, uplink: { folder }, ...settings, ...more }),
  ];
  const privateWith = (more: object) => config({ privacy: { blur: true, ...privacy }, ...more });
  const delivered = () => path.join(folder, "events", eventsIn(state)[0]?.id ?? "");
  return {
    state,
    folder,
    delivered,
    open: config({}),
    private: privateWith({}),
    privateWith,
  };
}

test("the measure tells a sharp deckhand from a blurred one", async () => {
  expect(Math.min(...(await sharpness(video, DECKHAND)))).toBeGreaterThan(50);
});

test("people are blurred in a fish's pictures, and the clip goes only when it is asked for", async () => {
  const box = boxWith({ detector: { model: segmenterOf("fish") } });
  await deckwatch("scan", trip, ...box.private);
  const sync = await deckwatch("sync", ...box.private);
  expect(sync).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/Kept on board: 1 clip .* asked for/),
  });
  expect(readdirSync(box.delivered())).toEqual([
    "event.json",
    "masks.json",
    "preview.mp4",
    "still.jpg",
    "tracks.json",
  ]);
  await expectHidden(box.delivered());
  const [event] = eventsIn(box.state);
  expect(event).toMatchObject({ label: "fish", still: { blurred: true }, preview: { blurred: true } });

  const ledger = Ledger.openForWriting(box.state);
  expect(prunableFiles(ledger, 10).map(({ kind }) => kind)).not.toContain("clip");
  requestFiles(ledger, event?.id ?? "");
  ledger.close();
  await deckwatch("sync", ...box.private);
  expect(readdirSync(box.delivered())).toContain("clip.mp4");
});

test("turning it on covers what is unsent, though the drive has left, and drops a person's mask", async () => {
  const [box, drive] = [boxWith({ detector: { model: segmenterOf("person") } }), tempFolder()];
  cpSync(video, path.join(drive, nameAt(0)));
  await deckwatch("scan", drive, ...box.open);
  expect(eventsIn(box.state)[0]?.masks).not.toBeNull();
  rmSync(drive, { recursive: true });

  expect(await deckwatch("sync", ...box.private)).toMatchObject({ code: 0, stderr: "" });
  expect(readdirSync(box.delivered())).toEqual(["event.json", "preview.mp4", "still.jpg", "tracks.json"]);
  await expectHidden(box.delivered());
  expect(await sharpness(path.join(box.delivered(), "still.jpg"), CORNER)).toHaveLength(1);
  for (const folder of [[], [box.folder]])
    expect(await deckwatch("verify", ...folder, ...box.private)).toMatchObject({ code: 0 });
});

test("the default model blurs, whichever the analysis uses, and finds someone who is upside down", async () => {
  const [box, drive] = [boxWith({ detector: { model: segmenterOf("fish") } }, {}), tempFolder()];
  const scene = { seconds: 2.5, visits: [[0, 3]], standsStill: true, filters: "vflip" } as const;
  await drawVideo(path.join(drive, nameAt(0)), scene);
  await deckwatch("scan", drive, ...box.private);
  await deckwatch("sync", ...box.private);
  await expectHidden(box.delivered());
});

test("an ffmpeg that cannot blur leaves the clip, no picture, and a note that says why, until one can", async () => {
  const refusal = 'case "$*" in *alphamerge*) echo "[error] No such filter" >&2; exit 1;; esac';
  const box = boxWith({ detector: { model: segmenterOf("fish") } });
  const scan = await deckwatch(
    "scan",
    trip,
    ...box.privateWith({ ffmpeg: { path: wrap("ffmpeg", refusal) } }),
  );
  const note = "no preview could be made: No such filter; no still could be made: No such filter";
  expect(scan).toMatchObject({ code: 1, stderr: expect.stringContaining(note) });
  expect(eventsIn(box.state)).toMatchObject([
    { note, clip: { path: expect.any(String) }, still: null, preview: null },
  ]);

  expect(await deckwatch("scan", trip, ...box.private)).toMatchObject({ code: 0 });
  expect(eventsIn(box.state)).toMatchObject([
    { note: null, still: { blurred: true }, preview: { blurred: true } },
  ]);
});

test("what could not be blurred stays on board, and neither sync nor resync counts it as a failure", async () => {
  const [ledger, { got, destinations }] = [openLedger(), notingDestination()];
  seedEvents(ledger, 1, { still: 10, tracks: 10, masks: 10, preview: 10, clip: 10 });
  const uplink = await uplinkFor(ledger, {}, { destinations, privateLabels: ["person"] });
  await uplink.resync({ all: true }, NEVER);
  const status = await uplink.drain(NEVER);
  expect(got).toEqual(["event event-0", "tracks event-0"]);
  expect(status.destinations).toMatchObject([{ unsentItems: 0 }]);
  expect(status.kept.map(({ kind, reason }) => `${kind} ${reason}`).sort()).toEqual(
    ["clip", "masks", "preview", "still"].map((kind) => `${kind} privacy`),
  );
});

test("a privacy model that knows no people is refused", async () => {
  const config = settingsFile({ state: tempFolder(), privacy: { blur: true, model: segmenterOf("fish") } });
  expect(await deckwatch("scan", trip, "--config", config)).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/privacy.*person/),
  });
});

test("the way between two sparse boxes is hidden, with a margin in space and time", () => {
  const cover = coverOf([
    { offsetMs: 5000, box: [0.2, 0.4, 0.3, 0.6] },
    { offsetMs: 9000, box: [0.6, 0.4, 0.7, 0.6] },
  ]);
  const hides = (atMs: number, x: number) => cover(atMs).some(([left, , right]) => left <= x && x <= right);
  expect([hides(3000, 0.15), hides(7500, 0.45), hides(11_000, 0.75)]).toEqual([true, true, true]);
  expect([hides(2900, 0.25), hides(7500, 0.9), hides(11_100, 0.65)]).toEqual([false, false, false]);
});
