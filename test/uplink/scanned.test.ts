import { readFileSync, renameSync, rmSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { drawVideo } from "../../scripts/src/drawn-video.ts";
import { deckwatch, deckwatchJson } from "../support/cli.ts";
import { settingsFile, tempFolder } from "../support/folders.ts";
import { arrivedFiles, startReceiver } from "../support/receiver.ts";

test("what a scan finds arrives as listed on board, and a clip lost at both ends is cut again", async () => {
  const [trip, state, receiver] = [path.join(tempFolder(), "trip"), tempFolder(), await startReceiver()];
  await drawVideo(path.join(trip, "DECK-a-1743000000.mp4"), { seconds: 12, visits: [[3, 8]] });
  const config = ["--config", settingsFile({ state, uplink: { https: receiver.https } })];
  await deckwatch("scan", trip, "--state", state);
  expect(await deckwatch("sync", ...config)).toMatchObject({ code: 0, stderr: "" });

  const [aboard] = await deckwatchJson("events", ...config);
  const withoutPaths = (value: unknown) =>
    JSON.parse(JSON.stringify(value, (key, field) => (key === "path" ? undefined : field)));
  const ashore = await receiver.events();
  expect(ashore).toMatchObject([withoutPaths(aboard)]);
  expect(ashore.map(arrivedFiles)).toEqual([["still", "tracks", "clip"]]);
  expect(JSON.stringify(ashore)).not.toMatch(new RegExp(`${state}|${trip}`));

  const clip = readFileSync(aboard.clip.path);
  for (const file of [aboard.clip.path, ashore[0]?.clip?.path]) rmSync(file);
  renameSync(trip, `${trip}.away`);
  const away = await deckwatch("resync", ...config);
  expect(away).toMatchObject({ code: 1, stdout: expect.stringContaining("1 can only be cut again") });

  renameSync(`${trip}.away`, trip);
  expect(await deckwatch("resync", ...config)).toMatchObject({ code: 0, stderr: "" });
  expect(readFileSync((await receiver.events())[0]?.clip?.path ?? "").equals(clip)).toBe(true);
});
