import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { checkHeader, DamageError } from "../../agent/companions/headers.ts";
import { type CompanionKind, findCompanions } from "../../agent/companions/kinds.ts";
import { CompanionNamer } from "../../agent/companions/naming.ts";
import { Namer } from "../../agent/sources/naming/naming.ts";
import { namingSettings } from "../../agent/sources/settings.ts";
import { cuboids, photo, pointCloud, volume } from "./samples.ts";

function check(kind: CompanionKind, content: Buffer | string, name = "file") {
  const head = Buffer.from(content);
  return checkHeader(kind, { file: Buffer.from(name), bytes: head.length, head });
}

const cloudWith = (old: string | RegExp, text: string) => pointCloud().toString().replace(old, text);

function volumeWith(change: (file: Buffer) => void) {
  const file = volume();
  change(file);
  return file;
}

function wideVolume() {
  const file = Buffer.alloc(544 + 48);
  file.writeInt32BE(540, 0);
  file.write("n+2", 4);
  file.writeInt16BE(16, 14);
  for (const [index, dim] of [3n, 4n, 3n, 2n].entries()) file.writeBigInt64BE(dim, 16 + 8 * index);
  file.writeBigInt64BE(544n, 168);
  return file;
}

test.each<[string, CompanionKind, Buffer | string, string?]>([
  ["an ASCII cloud", "pointcloud", pointCloud()],
  [
    "one with Windows' line ends, and none after the last point",
    "pointcloud",
    cloudWith(/\n/g, "\r\n").trim(),
  ],
  ["one from before COUNT and HEIGHT", "pointcloud", cloudWith(/^(COUNT|HEIGHT).*\n/gm, "")],
  ["a binary cloud", "pointcloud", pointCloud(1, "binary")],
  ["a compressed cloud", "pointcloud", cloudWith(/ascii.*/s, "binary_compressed\n\x02\0\0\0\x24\0\0\0ab")],
  ["a volume", "volume", volume()],
  ["a packed volume", "volume", gzipSync(volume()), "a.NII.GZ"],
  ["a big-endian NIfTI-2 volume", "volume", wideVolume()],
  ["cuboids", "cuboids", cuboids()],
  ["a sensor's notes", "cuboids", '\uFEFF{"exposure": 3}'],
])("%s is sound", async (_, kind, content, name) => {
  await expect(check(kind, content, name)).resolves.toBeUndefined();
});

test.each<[string, CompanionKind, Buffer | string, string?]>([
  ["the file is empty", "photo", ""],
  ["not a PCD file", "pointcloud", "ply\nformat ascii 1.0\n"],
  ["has no DATA line", "pointcloud", cloudWith(/DATA.*/s, "")],
  ["has no WIDTH line", "pointcloud", cloudWith("WIDTH 3\n", "")],
  [
    "SIZE line of its PCD header should hold a whole number for each of the 3 fields",
    "pointcloud",
    cloudWith("4 4 4", "4 4"),
  ],
  ["TYPE line", "pointcloud", cloudWith("F F F", "F F D")],
  ["gives 9 points, but a width of 3", "pointcloud", cloudWith("POINTS 3", "POINTS 9")],
  ["not ascii, binary or binary_compressed", "pointcloud", cloudWith("ascii", "zip")],
  ["promises 3 points, and it has 2", "pointcloud", cloudWith(/0 1 0\n$/, "")],
  ["cut off", "pointcloud", pointCloud(1, "binary").subarray(0, -1)],
  ["cut off", "pointcloud", cloudWith(/ascii.*/s, "binary_compressed\n\x09\0\0\0\x24\0\0\0ab")],
  ["not a NIfTI file", "volume", "abc"],
  ["cut off within its NIfTI header", "volume", volume().subarray(0, 100)],
  ["promises 376 bytes, and it has 360", "mask", volume().subarray(0, 360)],
  ["promises 592 bytes", "volume", wideVolume().subarray(0, -1)],
  ['lacks the mark "n+1"', "volume", volumeWith((file) => file.write("ni1", 344))],
  ["gives 9 dimensions", "volume", volumeWith((file) => file.writeInt16LE(9, 40))],
  ["gives -4x3x2 voxels", "volume", volumeWith((file) => file.writeInt16LE(-4, 42))],
  ["cannot be unpacked as gzip", "volume", volume(), "a.nii.gz"],
  ["cut off within its packed data", "volume", gzipSync(volume()).subarray(0, -9), "a.nii.gz"],
  ["promises 376 bytes, and it has 360", "volume", gzipSync(volume().subarray(0, 360)), "a.nii.gz"],
  ["not a picture", "photo", "<html>"],
  ["header is damaged", "photo", Buffer.from("ffd8ffe000104a464946", "hex")],
  ["not JSON", "cuboids", cuboids().slice(0, -1)],
  ["figures.0.geometry.position", "cuboids", cuboids().replace("position", "place")],
  ['names the object "b"', "cuboids", cuboids("b")],
])("damage is told with its cause: %s", async (cause, kind, content, name) => {
  await expect(check(kind, content, name)).rejects.toThrow(cause);
});

test("no change to a header fails in any other way", async () => {
  const files: [CompanionKind, Buffer][] = [
    ["pointcloud", pointCloud(1, "binary")],
    ["volume", volume()],
    ["volume", wideVolume()],
    ["photo", await photo({ DateTimeOriginal: "2025:03:26 14:40:03" })],
  ];
  const edits = fc.array(fc.tuple(fc.nat(380), fc.nat(255)), { maxLength: 6 });
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...files),
      edits,
      fc.nat(700),
      async ([kind, sound], changes, length) => {
        const file = Buffer.from(sound);
        for (const [at, value] of changes) file[at] = value;
        await check(kind, file.subarray(0, length)).catch((error) =>
          expect(error).toBeInstanceOf(DamageError),
        );
      },
    ),
    { numRuns: 500 },
  );
});

test("cuboids and masks go with the file that they lie beside", () => {
  const paths = (names: string) => names.split(" ").map((name) => Buffer.from(name));
  const found = findCompanions(
    paths("a.pcd b.PCD ds/pointcloud/c.pcd v.nii.gz v/gut.nii v_mask.nii.gz lone_mask.nii w/x.nii a.jpg"),
    paths("a.pcd.json b.json ds/ann/c.pcd.json track.json"),
  );
  expect(found.map(({ path, kind, annotates }) => [path, kind, annotates ?? []].flat().join(" "))).toEqual([
    "a.pcd pointcloud",
    "b.PCD pointcloud",
    "ds/pointcloud/c.pcd pointcloud",
    "v.nii.gz volume",
    "v/gut.nii mask v.nii.gz",
    "v_mask.nii.gz mask v.nii.gz",
    "lone_mask.nii volume",
    "w/x.nii volume",
    "a.jpg photo",
    "a.pcd.json cuboids a.pcd",
    "b.json cuboids b.PCD",
    "ds/ann/c.pcd.json cuboids ds/pointcloud/c.pcd",
  ]);
});

const AT = Date.parse("2025-03-26T14:40:03Z");

async function momentOf(name: string, settings: object, exif?: Record<string, string>) {
  const taken = (exif && (await check("photo", await photo(exif)))) ?? null;
  const namer = new CompanionNamer(new Namer(namingSettings.parse(settings)));
  return namer.name({ path: `trip/${name}`, modifiedMs: AT, taken });
}

test.each<[string, object, string, Record<string, string>?]>([
  ["sonar-x-1743000003.nii.gz", {}, "sonar"],
  ["20250326T144003Z_depth.pcd", { preset: "dahua" }, "depth"],
  ["depth/2025-03-27 03.40.03.pcd", { timezone: "Pacific/Auckland" }, "depth"],
  ["d-x-1743000000.pcd", { aliases: { d: "depth" }, clockOffsetSeconds: { depth: 3 } }, "depth"],
  ["1743000003@depth.pcd", { regex: String.raw`(?<epoch>\d+)@(?<camera>\w+)` }, "depth"],
  [
    "board/IMG_0001.jpg",
    {},
    "board",
    { DateTimeOriginal: "2025:03:26 11:10:03", OffsetTimeOriginal: "-03:30" },
  ],
  ["board/IMG_0001.jpg", { timezone: "Asia/Tokyo" }, "board", { DateTimeOriginal: "2025:03:26 23:40:03" }],
  ["board/scan.pcd", { useFileTimes: true }, "board"],
])("%s is placed in time under %j", async (name, settings, device, exif) => {
  expect(await momentOf(name, settings, exif)).toMatchObject({ device, timeMs: AT });
});

test.each<[string, string, Record<string, string>?]>([
  ["scan.pcd", "nothing tells its time"],
  ["IMG_0001.jpg", "nothing tells its time", { DateTimeOriginal: "0000:00:00 00:00:00" }],
  ["IMG_0001.jpg", "its EXIF time is local", { DateTimeOriginal: "2025:03:26 23:40:03" }],
  ["2025-03-27 03.40.03.pcd", "its time is local"],
])("%s is given no time, since %s", async (name, cause, exif) => {
  expect(await momentOf(name, {}, exif)).toEqual({
    device: null,
    timeMs: null,
    note: expect.stringContaining(cause),
  });
});
