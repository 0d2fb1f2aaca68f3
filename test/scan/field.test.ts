import { execFile } from "node:child_process";
import { cpSync, readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { promisify } from "node:util";
import { beforeAll, describe, expect, test } from "vitest";
import type { FileKind } from "../../agent/protocol/event.ts";
import { FIELD_DATA, settingsFile, tempFolder } from "../support/folders.ts";
import { expectSoundClip, ffmpeg, nameAt, near, scan, secondsOf } from "../support/footage.ts";

const data = FIELD_DATA ?? "";

async function makeTrip(...flags: string[]) {
  const trip = tempFolder();
  await promisify(execFile)(path.join(data, "../tools/make-trip"), [trip, ...flags]);
  const truth = JSON.parse(readFileSync(path.join(trip, "truth.json"), "utf8"));
  const visits = truth.map((visit) => ["person", ...secondsOf(visit).map((second) => near(second, 2))]);
  return { trip, visits };
}

describe.runIf(FIELD_DATA)(
  "real footage, with the default model",
  { timeout: 900_000, tags: ["lengthy"] },
  () => {
    test.each([
      ["upright, beside surf", 0, ["--seed", "2", "--sea"]],
      ["sideways", 90, ["--seed", "1"]],
      ["upside down", 180, ["--seed", "3"]],
    ])("from a camera that is %s, each visit is found once and nothing else", async (_, degrees, flags) => {
      const [{ trip, visits }, folder] = [await makeTrip("--minutes", "2.25", ...flags), tempFolder()];
      const [name = ""] = readdirSync(trip).filter((file) => file.endsWith(".mp4"));
      const turn = ["null", "transpose", "hflip,vflip"][degrees / 90] as string;
      await ffmpeg(
        "-i",
        path.join(trip, name),
        "-vf",
        turn,
        "-preset",
        "ultrafast",
        "-g",
        "24",
        path.join(folder, name),
      );
      const { code, events } = await scan(folder, { flags: ["--model", "deck"] });
      expect([code, visits.length >= 1]).toEqual([0, true]);
      expect(events.map((event) => [event.label, ...secondsOf(event)])).toEqual(visits);
    });
  },
);

describe.runIf(FIELD_DATA)("real footage, with the quick model", () => {
  test.each([[["--seed", "1"]], [["--seed", "2", "--sea"]]])(
    "on a trip (%s), each visit is found once and nothing else",
    { tags: ["lengthy"] },
    async (flags) => {
      const { trip, visits } = await makeTrip("--minutes", "11", ...flags);
      const { code, events, recordings } = await scan(trip, {
        flags: ["--config", settingsFile({ clips: { previews: true } })],
      });
      expect([code, visits.length >= 6]).toEqual([0, true]);
      expect(events.map((event) => [event.label, ...secondsOf(event)])).toEqual(visits);
      for (const event of events) await expectSoundClip(event);

      // What a satellite link carries, and what a link with previews does.
      const sum = (sizes: number[]) => sizes.reduce((total, bytes) => total + bytes, 0);
      const share = (...kinds: FileKind[]) =>
        sum(
          events.flatMap((event) => [
            JSON.stringify(event).length,
            ...kinds.map((kind) => event[kind]?.bytes ?? Infinity),
          ]),
        ) / sum(recordings.map(({ bytes }) => bytes));
      expect(share("still", "tracks")).toBeLessThan(0.005);
      expect(share("still", "tracks", "preview")).toBeLessThan(0.03);
    },
  );

  describe("single clips", () => {
    const CLIPS = {
      waves: "waves.mp4",
      cars: "car-detection.mp4",
      variable: "traffic_camera_vfr.mp4",
      exposure: "issue53_brightness_change.avi",
      raw: "A231126_181503_181517.265",
    };
    let result: Awaited<ReturnType<typeof scan>>;
    const folderOf = (...cameras: (keyof typeof CLIPS)[]) => {
      const folder = tempFolder();
      for (const camera of cameras) {
        const name = nameAt(0, camera, path.extname(CLIPS[camera]).slice(1));
        cpSync(path.join(data, "video", CLIPS[camera]), path.join(folder, name));
      }
      return folder;
    };

    beforeAll(async () => {
      result = await scan(folderOf("waves", "cars", "variable", "exposure", "raw"));
    });

    test("surf and cars give no event, and no clip gives a fish or a fault", () => {
      expect(
        result.events.filter(
          ({ camera, label }) => label !== "person" || camera === "waves" || camera === "cars",
        ),
      ).toEqual([]);
      expect(result.recordings.map(({ status }) => status)).toEqual(Array(5).fill("examined"));
    });

    test("a variable frame rate gives the true duration", () => {
      expect(result.recording(nameAt(0, "variable")).durationMs).toEqual(near(34_560, 40));
    });

    test("a camera's raw H.265 says what was assumed, and takes the rate from the settings", async () => {
      expect(result.recording(".265").note).toContain("frames a second were assumed");
      const flags = ["--config", settingsFile({ ffmpeg: { rawFramesPerSecond: 16 } })];
      expect((await scan(folderOf("raw"), { flags })).recordings).toMatchObject([
        { durationMs: (236 * 1000) / 16 },
      ]);
    });
  });
});
