import { createHash } from "node:crypto";
import type { ExportEvent } from "./job.ts";

/** Users' text as part of a file's name, on any filesystem. */
export function safeWord(text: string): string {
  return [...text.replace(/[^\p{L}\p{M}\p{N}_-]+/gu, "_")].slice(0, 24).join("");
}

/** The vessel and camera, for a folder or file name. */
export function placeOf({ vessel, camera }: ExportEvent): string {
  return [vessel, safeWord(camera ?? "")].filter(Boolean).join("_");
}

/** The name of an event's files, without extension. It sorts by time, and outlasts a change of label. */
export function nameOf(event: ExportEvent): string {
  return `${event.start.replace(/[-:]|\.\d+/g, "")}_${placeOf(event)}_${event.id}`;
}

/** The same 32 hex digits for the same parts, so that two exports of the same events are equal. */
export function keyOf(...parts: readonly (string | number)[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 32);
}

/** A label's own colour, as RRGGBB, neither near black nor near white. */
export function colourOf(label: string): string {
  const channels = Buffer.from(keyOf(label), "hex").subarray(0, 3);
  return Buffer.from(channels.map((value) => 48 + Math.round(value * 0.7))).toString("hex");
}

/** Numbers names in the order that they first appear. */
export class Numbering {
  private readonly numbers = new Map<string, number>();

  constructor(private readonly first: number) {}

  numberOf(name: string): number {
    const number = this.numbers.get(name) ?? this.first + this.numbers.size;
    this.numbers.set(name, number);
    return number;
  }

  list(): { id: number; name: string }[] {
    return [...this.numbers].map(([name, id]) => ({ id, name }));
  }
}
