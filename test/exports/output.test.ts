import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import path from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { HttpsDestination } from "../../adapters/destinations/https/https.ts";
import { exportEvents } from "../../adapters/exports/export.ts";
import { freeTransfer } from "../../agent/uplink/link/link.ts";
import { deckwatch } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { holdFile, startReceiver, VESSEL } from "../support/receiver.ts";
import { filesIn, inputOf, sighting, stillOf } from "./sample.ts";

test("a file is replaced only with force", async () => {
  const out = put(tempFolder(), "marks.json", "mine");
  await expect(exportEvents("bookmarks", out, inputOf([]))).rejects.toThrow("give --force");
  expect(readFileSync(out, "utf8")).toBe("mine");
  await exportEvents("bookmarks", out, inputOf([]), { force: true });
  expect(JSON.parse(readFileSync(out, "utf8"))).toEqual([]);
});

test("a folder that holds anything is never written to, even with force", async () => {
  const out = path.dirname(put(tempFolder(), "corrected.txt", "mine"));
  await expect(exportEvents("yolo", out, inputOf([]), { force: true })).rejects.toThrow("is not empty");
  await expect(exportEvents("bookmarks", out, inputOf([]), { force: true })).rejects.toThrow(
    "is not a plain file",
  );
  await expect(exportEvents("yolo", path.join(out, "corrected.txt"), inputOf([]))).rejects.toThrow(
    "a file is in the way",
  );
  expect(readdirSync(out)).toEqual(["corrected.txt"]);
});

test.each(["bookmarks", "webvtt"] as const)("a %s export that is stopped leaves nothing", async (format) => {
  const [folder, stop] = [tempFolder(), new AbortController()];
  function* events() {
    yield sighting("a");
    stop.abort();
    yield sighting("b");
  }
  const stopped = exportEvents(format, path.join(folder, "out"), inputOf(events(), { signal: stop.signal }));
  await expect(stopped).rejects.toThrow("aborted");
  expect(filesIn(folder)).toEqual([]);
});

test("every file of a folder is synced before it appears", async () => {
  const out = tempFolder();
  const handle = await open(out);
  await handle.close();
  const synced: string[] = [];
  const sync = vi.spyOn(Object.getPrototypeOf(handle), "sync").mockImplementation(async function (
    this: unknown,
  ) {
    const file = readlinkSync(`/proc/self/fd/${(this as FileHandle).fd}`);
    synced.push(file.replace(/^.*\/\.deckwatch-export-\w+\//, ""));
  });
  onTestFinished(() => sync.mockRestore());
  await exportEvents("coco", out, inputOf([sighting("a")]));
  expect(filesIn(out)).toEqual(["annotations.json", "images/20250326T144000Z_deck_a.jpg"]);
  expect(synced).toEqual(expect.arrayContaining(filesIn(out)));
});

test("ashore, an event whose still has not arrived is named, with exit code 1", async () => {
  const { data, https, store } = await startReceiver();
  const [arrived, awaited] = [stillOf([[0, 0, 1, 1]], 1), stillOf([[0, 0, 1, 1]], 2)];
  const events = [sighting("a", { still: arrived }), sighting("b", { still: awaited })];
  const shore = new HttpsDestination(
    { ...https, allowPlain: false },
    { vessel: VESSEL, behindBroker: false },
  );
  const transfer = freeTransfer(new AbortController().signal);
  await shore.deliverMessages(
    events.map((body) => ({ kind: "event", body })),
    transfer,
  );
  shore.release();
  await holdFile(store, VESSEL, "still", readFileSync(arrived.path));

  const out = tempFolder();
  const { code, stdout, stderr } = await deckwatch("export", "coco", out, "--data", data, "--vessel", VESSEL);
  expect(stderr).toBe(
    "Event b (deck at 2025-03-26T14:40:00.000Z): its still was pruned or has not arrived.\n",
  );
  expect([code, stdout]).toEqual([1, `Exported 1 event to ${out}.\n1 event could not be exported.\n`]);
  expect(filesIn(out)).toEqual(["annotations.json", `images/20250326T144000Z_${VESSEL}_deck_a.jpg`]);
});
