// The export formats for companion files. A file that several events list is written once, under the event
// that describes it best.

import { readFile } from "node:fs/promises";
import path from "node:path";
import { type Cuboids, readCuboids } from "../../../agent/companions/headers.ts";
import { type Companion, type CompanionFile, extensionOf } from "../../../agent/protocol/companions.ts";
import { requireFile, requireSound } from "../event-files.ts";
import { EventProblem, type ExportEvent, type Format, type Job } from "../job.ts";
import { keyOf } from "../names.ts";
import { datasetOf, itemTags, ProjectMeta, type Tag } from "../supervisely/project.ts";
import { copy, startCsv, writeJson } from "../writing.ts";

interface Item {
  event: ExportEvent;
  companion: Companion;
  /** The folder of its data set, and its name there without extension. */
  dataset: string;
  stem: string;
  file: string;
  annotations: { name: string; file: string }[];
}

export const superviselyPointClouds: Format = {
  summary: "a Supervisely point cloud project: companion point clouds, with cuboids and stills",
  writes: "folder",
  counts: "file",
  async write(job) {
    const meta = new ProjectMeta();
    for await (const item of itemsOf(job, "pointcloud", "without a point cloud")) {
      const name = `${item.stem}.pcd`;
      await copy(item.file, path.join(item.dataset, "pointcloud", name));
      await writeJson(path.join(item.dataset, "ann", `${name}.json`), await annotationOf(item, meta));
      await writePhotoContext(job, item);
    }
    await meta.write(job.out, "point_clouds");
  },
};

export const nifti: Format = {
  summary: "Supervisely's layout for NIfTI: companion volumes, with their masks",
  writes: "folder",
  counts: "file",
  async write(job) {
    // The layout has no place for tags.
    const addRow = await startCsv(path.join(job.out, "volumes.csv"), [
      "file",
      "time",
      "event_id",
      "label",
      "species",
    ]);
    for await (const { event, companion, dataset, stem, file, annotations } of itemsOf(
      job,
      "volume",
      "without a volume",
    )) {
      const volume = path.join(dataset, withoutPlanes(stem) + extensionOf(companion.name));
      await copy(file, volume);
      const taken = new Set<string>();
      for (const mask of annotations) {
        // A mask in the volume's folder is named after its class. A mask beside the volume has no class in
        // its name, so it takes the event's label.
        const isBeside = path.dirname(mask.name) === path.dirname(companion.name);
        const title = freeName(isBeside ? safeName(event.label) : stemOf(mask.name), taken);
        await copy(
          mask.file,
          path.join(dataset, withoutPlanes(stem), withoutPlanes(title) + extensionOf(mask.name)),
        );
      }
      const facts = {
        time: companion.time,
        event_id: event.id,
        label: event.label,
        species: speciesOf(event),
      };
      await addRow({ file: path.relative(job.out, volume), ...facts });
    }
  },
};

async function* itemsOf(job: Job, kind: string, without: string): AsyncGenerator<Item> {
  const ofKind = ({ companions = [] }: ExportEvent) => companions.filter((one) => one.kind === kind);
  const best = new Map<string, Pick<Item, "event" | "companion">>();
  const leaveOut = (event: ExportEvent) => (ofKind(event).length > 0 ? undefined : without);
  for await (const event of job.select({ leaveOut, load: (one) => one })) {
    job.leaveOut(
      "of the companions that events count but do not list (companions.mostPerEvent)",
      event.unlistedCompanions ?? 0,
    );
    for (const companion of ofKind(event)) {
      const key = `${event.vessel} ${companion.time} ${companion.sha256}`;
      const rival = best.get(key)?.event;
      if (!rival || isMoreTelling(event, rival, companion)) best.set(key, { event, companion });
    }
  }

  job.report.exported = 0;
  const taken = new Set<string>();
  for (const { event, companion } of best.values()) {
    job.input.signal.throwIfAborted();
    try {
      const file = await requireCompanion(companion);
      const annotations: Item["annotations"] = [];
      for (const one of companion.annotations ?? [])
        annotations.push({ name: one.name, file: await requireCompanion(one) });
      const [dataset, stem] = [path.join(job.out, datasetOf(event)), freeName(stemOf(companion.name), taken)];
      yield { event, companion, dataset, stem, file, annotations };
      job.report.exported++;
    } catch (error) {
      job.fail(event, error);
    }
  }
}

/** Ranks a catch above a sighting, an animal above the crew, and then the event nearer in time. */
function isMoreTelling(event: ExportEvent, rival: ExportEvent, { time }: Companion): boolean {
  const rankOf = ({ kind, label, score }: ExportEvent): number => {
    if (kind === "catch") return 3;
    if (score === null) return 0;
    return label === "person" ? 1 : 2;
  };
  const distanceOf = (one: ExportEvent): number =>
    Math.abs(Date.parse(one.time ?? one.start) - Date.parse(time));
  return (rankOf(event) - rankOf(rival) || distanceOf(rival) - distanceOf(event)) > 0;
}

function requireCompanion({ name, path: file = null, sha256, problem }: CompanionFile): Promise<string> {
  if (problem) throw new EventProblem(`its companion ${name} is damaged: ${problem}`);
  if (file === null) throw new EventProblem(`its companion ${name} is not on this machine`);
  return requireSound("companion", file, sha256);
}

/**
 * A safe file name. It has no dots, which Supervisely turns into underscores when it looks for a point
 * cloud's pictures.
 */
function safeName(text: string): string {
  return [...text.replace(/[^\p{L}\p{M}\p{N} _-]+/gu, "_")].slice(0, 60).join("").trim() || "_";
}

/**
 * Supervisely takes a name that contains "axl", "cor" or "sag" for one plane of a different layout. Its test
 * is case-sensitive, so a capital letter avoids that.
 */
function withoutPlanes(name: string): string {
  return name.replace(/a(?=xl)|c(?=or)|s(?=ag)/g, (letter) => letter.toUpperCase());
}

function stemOf(name: string): string {
  return safeName(path.basename(name).slice(0, -extensionOf(name).length));
}

/** `stem`, numbered if it is taken. Letter case is ignored, since the export may lie on a FAT stick. */
function freeName(stem: string, taken: Set<string>): string {
  let name = stem;
  for (let count = 2; taken.has(name.toLowerCase()); count++) name = `${stem}-${count}`;
  taken.add(name.toLowerCase());
  return name;
}

/** The event's species. A reviewer's species for a catch is stored as the verdict's label. */
function speciesOf({ kind, species, verdict }: ExportEvent): string | undefined {
  return species?.label ?? (kind === "catch" ? (verdict?.label ?? undefined) : undefined);
}

async function annotationOf({ event, companion, stem, annotations }: Item, meta: ProjectMeta) {
  const sets: Cuboids[] = [];
  for (const { file } of annotations) sets.push(readCuboids(await readFile(file)));
  // Keys must differ throughout a project, and a device may well use the same ones in every file.
  const key = (...parts: (string | number)[]): string =>
    keyOf(event.vessel ?? "", stem, companion.sha256, ...parts);
  const species = speciesOf(event);
  const tags: Tag[] = [{ name: "event", value: event.label }, ...itemTags(event, companion.time)];
  if (species) tags.push({ name: "species", value: species });
  return {
    description: companion.note ?? "",
    key: key(),
    tags: tags.map((tag) => ({ ...tag, key: key("tag", tag.name) })),
    objects: sets.flatMap(({ objects }, set) =>
      objects.map(({ key: own, classTitle }) => {
        meta.useClass(classTitle, "cuboid_3d");
        return { key: key("object", set, own), classTitle, tags: [] };
      }),
    ),
    figures: sets.flatMap(({ figures }, set) =>
      figures.map(({ objectKey, geometryType, geometry }, index) => ({
        ...{ key: key("figure", set, index), objectKey: key("object", set, objectKey) },
        ...{ geometryType, geometry },
      })),
    ),
  };
}

async function writePhotoContext(job: Job, { event, dataset, stem }: Item): Promise<void> {
  try {
    const { path: still, time } = await requireFile(event, "still");
    const picture = path.join(dataset, "related_images", `${stem}_pcd`, `${event.id}.jpg`);
    await copy(still, picture);
    // The camera's position relative to the sensor is unknown, so no calibration matrices are written.
    await writeJson(`${picture}.json`, {
      name: path.basename(picture),
      meta: { deviceId: event.camera, timestamp: time },
    });
  } catch (error) {
    if (!(error instanceof EventProblem)) throw error;
    job.leaveOut("of the photo contexts, as the event's still is not here");
  }
}
