import path from "node:path";
import { describe, expect, test } from "vitest";
import { urgentFirst } from "../../agent/pipeline/work.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import { deckwatch, deckwatchJson } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { drawVideo, EPOCH, nameAt, near } from "../support/footage.ts";
import { boxSettings, gatedFfmpeg, runService } from "./box.ts";

const HOUR_MS = 3_600_000;

describe("the order of work", () => {
  const at = (...hours: number[]) => hours.map((hour) => ({ hour, startMs: hour * HOUR_MS }));
  const hoursOf = (recordings) => [...recordings].map(({ hour }) => hour);
  const haul = (from: number, to: number) => ({ startMs: from * HOUR_MS, endMs: to * HOUR_MS });

  test("is that of time while the box keeps up", () => {
    expect(hoursOf(urgentFirst(at(0.75, 1, 1.5), () => [haul(1, 2)]))).toEqual([0.75, 1, 1.5]);
  });

  test("is otherwise hauls, then the latest hour, and each hour from its start", () => {
    const order = urgentFirst(at(0, 0.5, 1, 2, 2.5, 3, 4, 4.5), () => [haul(0.2, 0.4), haul(2, 3)]);
    expect(hoursOf(order)).toEqual([2, 2.5, 0, 0.5, 4, 4.5, 3, 1]);
  });

  test("turns to a haul as soon as it is known", () => {
    const known = [];
    const order = urgentFirst(at(0, 1, 2, 3), () => known);
    expect(order.next().value.hour).toBe(3);
    known.push(haul(0.5, 0.6));
    expect(hoursOf(order)).toEqual([0, 2, 1]);
  });
});

test("a box that is behind says by how much, and takes the logged haul and then the latest footage first", async () => {
  const [folder, starts] = [tempFolder(), [0, 7200, 14_400, 21_600]];
  for (const [index, start] of starts.entries())
    await drawVideo(path.join(folder, nameAt(start)), { seconds: 4, filters: `hue=h=${index}` });
  const timeAt = (seconds: number) => isoTime((EPOCH + seconds) * 1000);
  put(folder, "hauls.csv", `Began,Ended\n${timeAt(7100)},${timeAt(7500)}\n`);
  const ffmpeg = gatedFfmpeg(nameAt(14_400));
  const box = boxSettings({
    sources: { folders: [folder] },
    ffmpeg: { path: ffmpeg.path },
    voyage: { intervals: [{ start: "Began", end: "Ended", kind: "haul" }] },
  });
  const service = await runService(box);
  await ffmpeg.reached();
  const recordings = await deckwatchJson("recordings", "--state", box.state);
  expect(recordings.map(({ status }) => status)).toEqual(["pending", "examined", "pending", "examined"]);
  expect((await service.status()).behind).toEqual({
    recordings: 2,
    videoMs: near(8000, 800),
    since: timeAt(0),
  });
  expect((await deckwatch("status", "--config", box.config)).stdout).toMatch(
    /Behind +2 recordings, about \d\.\d s of video, the earliest from 2025-03-26T14:40:00/,
  );

  ffmpeg.open();
  await service.reaches({ sources: [{ state: "finished" }] });
  expect((await service.status()).behind).toBeUndefined();
  expect(await service.stop()).toMatchObject({ code: 0 });
});
