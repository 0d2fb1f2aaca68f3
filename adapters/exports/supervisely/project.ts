import path from "node:path";
import type { Species } from "../../../agent/protocol/tracks.ts";
import type { ExportEvent } from "../job.ts";
import { colourOf, placeOf } from "../names.ts";
import type { PixelBox } from "../pixels.ts";
import { writeJson } from "../writing.ts";

const TAG_TYPES = {
  event: "any_string",
  event_id: "any_string",
  camera: "any_string",
  time: "any_string",
  verdict: "any_string",
  species: "any_string",
  confidence: "any_number",
} as const;

export interface Tag {
  name: keyof typeof TAG_TYPES;
  value: string | number;
  frameRange?: [number, number];
}

export type Shape = "rectangle" | "bitmap" | "alpha_mask" | "cuboid_3d";

/** A project's `meta.json`, which lists every class that its annotations use. */
export class ProjectMeta {
  private readonly shapes = new Map<string, Shape | "any">();

  useClass(title: string, shape: Shape): void {
    this.shapes.set(title, (this.shapes.get(title) ?? shape) === shape ? shape : "any");
  }

  write(folder: string, projectType: "videos" | "images" | "point_clouds"): Promise<void> {
    const color = (name: string): string => `#${colourOf(name).toUpperCase()}`;
    return writeJson(path.join(folder, "meta.json"), {
      projectType,
      classes: [...this.shapes].map(([title, shape]) => ({ title, shape, color: color(title) })),
      tags: Object.entries(TAG_TYPES).map(([name, type]) => ({ name, value_type: type, color: color(name) })),
    });
  }
}

/** The SDK silently skips a dataset whose name ends as a layout folder's does, such as `deck_video`. */
export function datasetOf(event: ExportEvent): string {
  return `${placeOf(event)}_events`;
}

/** `time` is that of the item's first frame. */
export function itemTags({ id, camera, verdict }: ExportEvent, time: string | undefined): Tag[] {
  return tagsFrom({ event_id: id, camera, time, verdict: verdict?.state });
}

export function objectTags({ score, species }: { score?: number; species?: Species }): Tag[] {
  return tagsFrom({ confidence: score, species: species?.label });
}

function tagsFrom(values: Partial<Record<Tag["name"], Tag["value"] | null>>): Tag[] {
  return Object.entries(values).flatMap(([name, value]) =>
    value === undefined || value === null ? [] : [{ name: name as Tag["name"], value }],
  );
}

/** Supervisely's corners are both inside the rectangle. */
export function rectangleOf({ left, top, right, bottom }: PixelBox) {
  return {
    points: {
      exterior: [
        [left, top],
        [right - 1, bottom - 1],
      ],
      interior: [],
    },
  };
}
