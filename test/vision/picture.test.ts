import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { crc32 } from "node:zlib";
import { expect, test } from "vitest";
import { Ffmpeg, MediaError } from "../../agent/media/ffmpeg.ts";
import type { Frame } from "../../agent/media/frame.ts";
import { exifOrientation } from "../../agent/media/pictures/exif.ts";
import { readPicture } from "../../agent/media/pictures/picture.ts";
import { encodePng } from "../../agent/media/pictures/png.ts";
import { ffmpegSettings } from "../../agent/media/settings.ts";
import { put, tempFolder } from "../support/folders.ts";
import { TESTS_FFMPEG } from "../support/footage.ts";
import { frameWith, NEVER } from "./tiny-models.ts";

const folder = tempFolder();
const ffmpeg = new Ffmpeg(ffmpegSettings.parse({}));
const STORED = frameWith(64, 32, [0, 0, 16, [255, 255, 255]]);
const png = await encodePng(STORED, STORED.rgb);

function converted(extension: string): Buffer {
  const file = `${folder}/converted.${extension}`;
  execFileSync(TESTS_FFMPEG, ["-v", "error", "-y", "-i", put(folder, "source.png", png), file]);
  return readFileSync(file);
}

const jpeg = converted("jpg");
const read = (bytes: Buffer | string, name = "picture.jpg") =>
  readPicture(ffmpeg, put(folder, name, bytes), NEVER);

/** Its size, and the corner that is white. */
function look({ width, height, rgb }: Frame): string {
  const corners = {
    "top left": 0,
    "top right": width - 1,
    "bottom left": width * (height - 1),
    "bottom right": width * height - 1,
  };
  const white = Object.entries(corners).filter(([, pixel]) => (rgb[pixel * 3] as number) > 200);
  return `${width}x${height} ${white.map(([name]) => name)}`;
}

function exif(orientation: number): Buffer {
  return Buffer.from(
    `4d4d002a 00000008 0001 0112 0003 00000001 000${orientation}0000 00000000`.replaceAll(" ", ""),
    "hex",
  );
}

function turnedJpeg(orientation: number): Buffer {
  return Buffer.concat([
    Buffer.from("\xff\xd8\xff\xe1\0\x22Exif\0\0", "latin1"),
    exif(orientation),
    jpeg.subarray(2),
  ]);
}

test("a PNG comes back pixel for pixel, whatever its name", async () => {
  expect(await read(png, "-a %03d:'é'\n.m3u8")).toEqual(STORED);
});

test.each(["jpg", "webp", "bmp", "tiff", "gif", "pgm"])("a %s picture is read", async (extension) => {
  expect(look(await read(converted(extension)))).toBe("64x32 top left");
});

test.each([
  [2, "64x32 top right"],
  [3, "64x32 bottom right"],
  [4, "64x32 bottom left"],
  [5, "32x64 top left"],
  [6, "32x64 top right"],
  [7, "32x64 bottom right"],
  [8, "32x64 bottom left"],
])("EXIF orientation %i is undone", async (orientation, upright) => {
  expect(look(await read(turnedJpeg(orientation)))).toBe(upright);
});

test("a PNG's orientation is undone too", async () => {
  const chunk = Buffer.concat([Buffer.from("\0\0\0\x1aeXIf"), exif(6), Buffer.alloc(4)]);
  chunk.writeUInt32BE(crc32(chunk.subarray(4, -4)), chunk.length - 4);
  expect(look(await read(Buffer.concat([png.subarray(0, 33), chunk, png.subarray(33)])))).toBe(
    "32x64 top right",
  );
});

test("EXIF that is cut short counts as upright", async () => {
  for (let length = 0; length < 31; length++)
    expect(await exifOrientation(turnedJpeg(6).subarray(0, length))).toBe(1);
});

test.each([
  ["an empty file", "", "it is empty"],
  ["a playlist", "ffconcat version 1.0\nfile source.png\n", "it is not a JPEG"],
  ["a JPEG cut short", jpeg.subarray(0, -20), "damaged or cut short"],
  ["a PNG cut short", png.subarray(0, 60), "damaged or cut short"],
])("%s is refused", async (_, bytes, message) => {
  const error = await read(bytes).catch((error: unknown) => error);
  expect(error).toBeInstanceOf(MediaError);
  expect((error as Error).message).toContain(message);
});
