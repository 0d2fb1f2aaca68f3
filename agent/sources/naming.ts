import path from "node:path";
import type { Header, Placement } from "../ledger/recordings.ts";
import { type Position, positionSchema } from "../protocol/event.ts";
import { compilePattern } from "./custom-pattern.ts";
import { type Groups, type ReadTime, timeFromEpoch, timeInZone, wallClockFrom } from "./name-time.ts";
import { type NamePattern, PRESET_NAMES, PRESETS } from "./presets.ts";
import type { NamingSettings } from "./settings.ts";

export interface NamedFile {
  /** The source's name, then the path below it. */
  path: string;
  modifiedMs: number;
  /** Null until the file has been probed. */
  header: Header | null;
}

export type Naming =
  | { state: "placed"; placement: Placement }
  | { state: "needs-probe" }
  | { state: "unnamed"; problem: string };

interface Match {
  preset: string;
  clock: NamePattern["clock"];
  groups: Groups;
}

type Timing = (ReadTime & Pick<Placement, "timeSource">) | Exclude<Naming, { state: "placed" }>;

const HOUR_MS = 3_600_000;

/** Works out a file's camera and start. It reads nothing but its arguments. */
export class Namer {
  private readonly custom: RegExp | undefined;

  constructor(readonly settings: NamingSettings) {
    this.custom = settings.regex === undefined ? undefined : compilePattern(settings.regex);
  }

  name(file: NamedFile): Naming {
    const match = this.custom ? matchCustom(this.custom, file.path) : this.matchPreset(file.path);
    const timing = match && hasTime(match.groups) ? this.timeFromName(match) : this.timeFromFile(file, match);
    if ("state" in timing) return timing;

    const groups = match?.groups ?? {};
    // A Mac writes an accent as a letter of its own, which would make two cameras of one.
    const written = (
      [groups.recorder, groups.camera].filter(Boolean).join("_") || path.basename(path.dirname(file.path))
    ).normalize();
    const camera = lookUp(this.settings.aliases, written)?.normalize() ?? written;
    const offsets = this.settings.clockOffsetSeconds;
    const offsetMs = Math.round((lookUp(offsets, camera) ?? lookUp(offsets, written) ?? 0) * 1000);
    const { startMs, otherStartMs, ...origin } = preferWrittenHour(timing, file.modifiedMs);
    return {
      state: "placed",
      placement: {
        ...origin,
        camera,
        startMs: startMs + offsetMs,
        otherStartMs: otherStartMs && otherStartMs + offsetMs,
        preset: match?.preset,
        position: positionFrom(groups),
        substream: groups.substream ? true : undefined,
        chapter: match?.preset === "gopro" ? Number(groups.chapter) : undefined,
      },
    };
  }

  private matchPreset(file: string): Match | undefined {
    for (const preset of this.settings.preset === "auto" ? PRESET_NAMES : [this.settings.preset]) {
      for (const { regex, clock } of PRESETS[preset]) {
        const groups = regex.exec(file)?.groups;
        if (groups) return { preset, clock, groups };
      }
    }
    return undefined;
  }

  private timeFromName(match: Match): Timing {
    const { epoch, summer } = match.groups;
    const impossible = { state: "unnamed", problem: "its name holds an impossible date or time" } as const;
    if (epoch !== undefined) {
      const time = timeFromEpoch(epoch);
      return time ? { ...time, timeSource: "name" } : impossible;
    }
    const wallMs = wallClockFrom(match.groups);
    if (wallMs === undefined) return impossible;
    return this.inRecorderZone(wallMs, match, "name", summer === undefined ? undefined : summer !== "");
  }

  private timeFromFile({ header, modifiedMs }: NamedFile, match: Match | undefined): Timing {
    // Whoever names a pattern wants to hear of files that do not fit it.
    const mayUseContainer = match !== undefined || (!this.custom && this.settings.preset === "auto");
    if (!header && (mayUseContainer || this.settings.useFileTimes)) return { state: "needs-probe" };
    if (mayUseContainer && header?.createdMs)
      return this.inRecorderZone(header.createdMs, match, "container");
    if (header && this.settings.useFileTimes) {
      const doubt = "its start comes from the file's modification time, which copying can change";
      return { startMs: modifiedMs - header.durationMs, timeSource: "file-time", doubt };
    }
    const problem = mayUseContainer
      ? "neither its name nor its container tells its start; set --regex, or naming.useFileTimes"
      : `its name does not match the ${this.custom ? "regex" : `${this.settings.preset} preset`}`;
    return { state: "unnamed", problem };
  }

  private inRecorderZone(
    wallMs: number,
    match: Match | undefined,
    timeSource: Placement["timeSource"],
    isSummer?: boolean,
  ): Timing {
    if (match?.clock !== "local") return { startMs: wallMs, timeSource };
    const { timezone } = this.settings;
    if (timezone) return { ...timeInZone(wallMs, timezone, isSummer), timeSource };
    const problem = `its time is local (${match.preset} naming); set the recorder's zone with --timezone or naming.timezone`;
    return { state: "unnamed", problem };
  }
}

// Patterns are written for the path below the source, for video-importer's full path, or for the name alone.
function matchCustom(regex: RegExp, file: string): Match | undefined {
  const spellings = [file.slice(file.indexOf("/") + 1), `/${file}`, path.basename(file)];
  const groups = spellings.map((spelling) => regex.exec(spelling)?.groups).find(Boolean);
  return groups && { preset: "custom", clock: "local", groups };
}

function hasTime(groups: Groups): boolean {
  return groups.epoch !== undefined || groups.year !== undefined;
}

/** A file last written during the second pass of a repeated hour was recorded in it. */
function preferWrittenHour<T extends ReadTime>(time: T, modifiedMs: number): T {
  const { otherStartMs } = time;
  if (otherStartMs === undefined || modifiedMs <= otherStartMs || modifiedMs > otherStartMs + HOUR_MS)
    return time;
  return { ...time, startMs: otherStartMs, otherStartMs: undefined };
}

function positionFrom({ lat, lng, lon = lng }: Groups): Position | undefined {
  const position = positionSchema.safeParse({ lat: Number(lat || "?"), lon: Number(lon || "?") }).data;
  return position?.lat || position?.lon ? position : undefined;
}

function lookUp<T>(byCamera: Record<string, T>, camera: string): T | undefined {
  return Object.entries(byCamera).find(
    ([name]) => name.normalize().toLowerCase() === camera.toLowerCase(),
  )?.[1];
}
