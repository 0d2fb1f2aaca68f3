// A Supervisely project of images: meta.json, and img/ and ann/ in each of its data sets.
import path from "node:path";
import { inflateSync } from "node:zlib";
import { z } from "zod";
import { UsageError } from "../../platform/errors.ts";
import { parseJson } from "../../protocol/commands.ts";
import { boxAround, type Dataset, type NamedBox, picturesBelow, readText } from "./boxed.ts";

const VALIDATION = /^val(id(ation)?)?$/i;
const WITH_AREA = ["rectangle", "polygon", "bitmap", "alpha_mask"];
const WITHOUT_AREA = ["point", "line", "graph"];
/** A PNG's signature and the start of its first chunk. The width and the height follow. */
const PNG_START = Buffer.from("\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "latin1");

const pixel = z.tuple([z.number(), z.number()]);
const tags = z.array(z.object({ name: z.string(), value: z.unknown().optional() })).default([]);
const objectSchema = z.object({
  classTitle: z.string().trim().min(1),
  geometryType: z.enum([...WITH_AREA, ...WITHOUT_AREA]),
  tags,
  points: z.object({ exterior: z.array(pixel) }).optional(),
  bitmap: z.object({ origin: pixel, data: z.string() }).optional(),
});
const annotationSchema = z.object({
  size: z.object({ width: z.number().positive(), height: z.number().positive() }),
  tags,
  objects: z.array(objectSchema),
});
const metaSchema = z.object({ classes: z.array(z.object({ title: z.string().trim() })).default([]) });

/** A picture is for validation if its data set, or one of its tags, is named so. */
export function readSupervisely(project: string): Dataset {
  const files = picturesBelow(project).filter((file) => path.basename(path.dirname(file)) === "img");
  if (files.length === 0)
    throw new UsageError(`${project} has no pictures in an img folder. Export it as a project of images.`);
  const pictures = files.map((file) => {
    const folder = path.dirname(path.dirname(file));
    const where = path.join(folder, "ann", `${path.basename(file)}.json`);
    const { size, tags, objects } = readJson(where, annotationSchema);
    const boxes = objects
      .filter(({ geometryType }) => WITH_AREA.includes(geometryType))
      .map((object) => boxOf(object, size, where));
    const names = [path.basename(folder), ...tags.map(({ name }) => name)];
    return { file, boxes, isValidation: names.some((name) => VALIDATION.test(name)) };
  });
  const listed = readJson(path.join(project, "meta.json"), metaSchema).classes.map(({ title }) => title);
  return {
    place: project,
    classes: [...new Set([...listed, ...pictures.flatMap(({ boxes }) => boxes.map(({ name }) => name))])],
    training: pictures.filter(({ isValidation }) => !isValidation),
    validation: pictures.filter(({ isValidation }) => isValidation),
  };
}

function readJson<T>(file: string, schema: z.ZodType<T>): T {
  const json = parseJson(readText(file));
  const { data, error } = schema.safeParse(json);
  if (data) return data;
  const issue = error?.issues[0];
  const cause = json === undefined ? "it is not JSON" : `${issue?.path.join(".")}: ${issue?.message}`;
  throw new UsageError(`${file} is not in Supervisely's format: ${cause}.`);
}

function boxOf(
  { classTitle, tags, points, bitmap }: z.infer<typeof objectSchema>,
  { width, height }: { width: number; height: number },
  where: string,
): NamedBox {
  const pixels = bitmap ? cornersOf(bitmap, where) : (points?.exterior ?? []);
  if (pixels.length === 0) throw new UsageError(`${where}: the ${classTitle} has no points.`);
  const species = tags.find(({ name }) => name.toLowerCase() === "species")?.value;
  // Supervisely's coordinates include the last pixel, hence the + 1.
  return boxAround(
    (typeof species === "string" && species.trim()) || classTitle,
    pixels.flatMap(([x]) => [x / width, (x + 1) / width]),
    pixels.flatMap(([, y]) => [y / height, (y + 1) / height]),
    where,
  );
}

/** Supervisely crops a mask to its shape, so the PNG's size is that of the box. */
function cornersOf(
  { origin: [x, y], data }: { origin: [number, number]; data: string },
  where: string,
): [number, number][] {
  try {
    const bytes = Buffer.from(data, "base64");
    const png = bytes.indexOf(PNG_START) === 0 ? bytes : inflateSync(bytes);
    if (png.indexOf(PNG_START) !== 0) throw new Error("not a PNG");
    // sharp takes 0.2 ms a mask to give these two numbers, and would make reading a data set asynchronous.
    const [width, height] = [png.readUInt32BE(PNG_START.length), png.readUInt32BE(PNG_START.length + 4)];
    return [
      [x, y],
      [x + width - 1, y + height - 1],
    ];
  } catch {
    throw new UsageError(`${where} is not in Supervisely's format: a mask is not a PNG.`);
  }
}
