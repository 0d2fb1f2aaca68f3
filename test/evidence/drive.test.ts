import { expect, test } from "vitest";
import { checkDrive, type DriveFile } from "../../agent/evidence/drive.ts";
import type { Ledger } from "../../agent/ledger/ledger.ts";
import { removeRecording, updateRecording } from "../../agent/ledger/recordings/recordings.ts";
import { openLedger } from "../uplink/boat.ts";
import { examined, fileNumbered, MINUTE_MS, verdictOf } from "./box.ts";

/** A ledger with 0.mp4 to 2.mp4 on one drive, as recordings 1 to 3, and 10.mp4 and 11.mp4 on another. */
function twoDrives() {
  const ledger = openLedger();
  for (const index of [0, 1, 2]) examined(ledger, index);
  for (const index of [10, 11]) examined(ledger, index, {}, "b");
  return ledger;
}

async function remarks(ledger: Ledger, files: (number | DriveFile)[]) {
  const listed = files.map((file) => (typeof file === "number" ? fileNumbered(file) : file));
  const { problems, notes } = checkDrive(listed, await verdictOf(ledger));
  return [...problems, ...notes].map(({ kind, subject }) => `${kind} ${subject}`);
}

test.each<[string, (number | DriveFile)[], string[]]>([
  ["another drive's files are not missed", [0, 1, 2], []],
  [
    "a folder may hold both drives",
    [0, 1, 2, 10, 11].map((index) => fileNumbered(index, `trip/${index}.mp4`)),
    [],
  ],
  [
    "each fault is named",
    [fileNumbered(7, "0.mp4"), 2, 8],
    ["altered 0.mp4", "added 8.mp4", "missing 1.mp4"],
  ],
  ["the oldest file is missed like any other", [1, 2], ["missing 0.mp4"]],
  [
    "swapped names are altered",
    [fileNumbered(1, "0.mp4"), fileNumbered(0, "1.mp4"), 2],
    ["altered 0.mp4", "altered 1.mp4"],
  ],
  ["a new name is no fault", [fileNumbered(0, "first.mp4"), 1, 2], ["renamed first.mp4"]],
  ["a copy is no fault", [0, 1, 2, fileNumbered(2, "copy.mp4")], ["copy copy.mp4"]],
  [
    "a file that cannot be read is not passed",
    [0, 1, { path: "2.mp4", bytes: 10, isMissing: false, cause: "EIO" }],
    ["altered 2.mp4"],
  ],
])("%s", async (_name, files, expected) => {
  expect(await remarks(twoDrives(), files)).toEqual(expected);
});

test("a ring may drop its oldest file, but a later scan does not excuse a hole", async () => {
  const [ring, holed] = [twoDrives(), twoDrives()];
  updateRecording(ring, 1, { gone: true });
  expect(await remarks(ring, [1, 2])).toEqual(["gone 0.mp4"]);
  updateRecording(holed, 2, { gone: true });
  expect(await remarks(holed, [0, 2])).toEqual(["missing 1.mp4"]);
});

test.each([
  ["an altered file stays altered", 0, MINUTE_MS, ["altered 0.mp4"]],
  ["a file that grew is sound", 0, 2 * MINUTE_MS, []],
  ["a ring's reused name is sound", 3, MINUTE_MS, []],
])("after a second scan, %s", async (_name, minute, durationMs, expected) => {
  const ledger = twoDrives();
  const changed = fileNumbered(7, "0.mp4");
  removeRecording(ledger, 1);
  examined(ledger, minute, { path: Buffer.from("0.mp4"), sha256: changed.sha256, durationMs });
  expect(await remarks(ledger, [changed, 1, 2])).toEqual(expected);
});
