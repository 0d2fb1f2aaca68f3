import path from "node:path";
import { type Position, positionSchema } from "../../protocol/event.ts";
import { HOUR_MS } from "../../protocol/time.ts";
import type { Header, Placement } from "../recording.ts";
import type { NamingSettings } from "../settings.ts";
import { compilePattern } from "./custom-pattern.ts";
import { type Groups, type ReadTime, timeFromEpoch, timeInZone, wallClockFrom } from "./name-time.ts";
import { plainCamera } from "./plain-camera.ts";
import { type PlainMatch, readPlainTime } from "./plain-time.ts";
import { type NamePattern, PRESET_NAMES, PRESETS } from "./presets.ts";

export interface NamedFile {
  /** The source's name, then the path below it. */
  path: string;
  modifiedMs: number;
  /** Null until the file has been probed. */
  header: Header | null;
  /** The recording's present placement, if it has one. */
  placement?: Placement | null | undefined;
}

export type Naming =
  | { state: "placed"; placement: Placement }
  | { state: "needs-probe" /** What to tell if the container does not help. */; problem?: string | undefined }
  | { state: "unnamed"; problem: string };

interface Match {
  preset: string;
  clock: NamePattern["clock"];
  groups: Groups;
  plain?: PlainMatch;
}

type Timing = (ReadTime & Pick<Placement, "timeSource">) | Exclude<Naming, { state: "placed" }>;

export const NO_TIME =
  "neither its name nor its container tells its start; set --regex, or naming.useFileTimes";
/** Raise this when the naming rules change, to retry the files that an earlier release left unnamed. */
const RULES = 2;

/** Works out a file's camera and start. It reads nothing but its arguments. */
export class Namer {
  private readonly custom: RegExp | undefined;

  /** `cameras` are those that other settings name. */
  constructor(
    readonly settings: NamingSettings,
    private readonly cameras: readonly string[] = [],
  ) {
    this.custom = settings.regex === undefined ? undefined : compilePattern(settings.regex);
  }

  /** Everything besides the file that decides the result. When it changes, files are named again. */
  get identity(): unknown {
    return { ...this.settings, cameras: this.cameras, rules: RULES };
  }

  name(file: NamedFile): Naming {
    const match = this.custom ? matchCustom(this.custom, file.path) : this.matchAny(file);
    const timing = this.timeOf(file, match);
    if ("state" in timing) return timing;

    const groups = match?.groups ?? {};
    // macOS writes an accent as a separate combining character, which would make two cameras of one.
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

  private matchAny(file: NamedFile): Match | undefined {
    const { preset } = this.settings;
    const match = this.matchPreset(file.path);
    if (preset === "plain") return this.matchPlain(file.path);
    if (preset !== "auto" || (match && !isMisread(match))) return match;
    // An earlier release placed the file by its container. Moving it would withdraw and resend its events.
    if (!match && file.placement && !file.placement.preset) return undefined;
    return this.matchPlain(file.path) ?? match;
  }

  private matchPlain(file: string): Match | undefined {
    const plain = readPlainTime(
      file.replace(/\.[a-z]\w{1,3}(\.done)?$|\.(3gp|26[45])$/i, ""),
      this.settings.dateOrder,
    );
    if (!plain) return undefined;
    const { camera, isSubstream } = plainCamera(plain.rest);
    const { aliases, clockOffsetSeconds } = this.settings;
    const isSet = (name: string): boolean =>
      [...this.cameras, ...Object.keys({ ...aliases, ...clockOffsetSeconds })].some((one) =>
        isSame(one, name),
      );
    // If the settings name the folder as a camera, and not the camera in the file's name, the folder is used.
    const folder = path.basename(path.dirname(file)).normalize();
    const groups = {
      camera: isSet(folder) && !isSet(camera) ? folder : camera,
      substream: isSubstream ? "sub" : "",
    };
    // Google's phones write UTC, and do not say so.
    return { preset: "plain", clock: /(^|\/)PXL_[^/]*$/.test(file) ? "utc" : "local", groups, plain };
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

  private timeOf(file: NamedFile, match: Match | undefined): Timing {
    if (!match?.plain)
      return match && hasTime(match.groups) ? this.timeFromName(match) : this.timeFromFile(file, match);
    const named = this.timeFromPlain(match.plain, match);
    const problem = "problem" in named ? named.problem : undefined;
    if (problem === undefined && !match.plain.isWeak) return named;
    if (!file.header) return { state: "needs-probe", problem };
    if (problem === undefined && !file.header.createdMs) return named;
    const own = this.timeFromFile(file, { ...match, clock: "utc" });
    return "state" in own ? named : own;
  }

  private timeFromPlain(plain: PlainMatch, match: Match): Timing {
    if ("problem" in plain) return { state: "unnamed", problem: plain.problem };
    const { wallMs, offsetMinutes, unsureOffset, doubt } = plain.time;
    const local = this.inRecorderZone(wallMs, match, "name");
    if (offsetMinutes === undefined) return "state" in local || !doubt ? local : { ...local, doubt };
    const startMs = wallMs - offsetMinutes * 60_000;
    const isAtOdds =
      unsureOffset && "startMs" in local && ![local.startMs, local.otherStartMs].includes(startMs);
    const odds = `"${unsureOffset}" in its name is taken for an offset from UTC, though not that of ${this.settings.timezone}`;
    return { startMs, timeSource: "name", doubt: isAtOdds ? odds : doubt };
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
    // A user who sets a preset or regex is told of files that do not fit it, with no container fallback.
    const mayUseContainer = match !== undefined || (!this.custom && this.settings.preset === "auto");
    if (!header && (mayUseContainer || this.settings.useFileTimes)) return { state: "needs-probe" };
    if (mayUseContainer && header?.createdMs)
      return this.inRecorderZone(header.createdMs, match, "container");
    if (header && this.settings.useFileTimes) {
      const doubt = "its start comes from the file's modification time, which copying can change";
      return { startMs: modifiedMs - header.durationMs, timeSource: "file-time", doubt };
    }
    const problem = mayUseContainer
      ? NO_TIME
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

/** A preset's shape can fit by chance: `cam-20250326-124459123` does not end in seconds since 1970. */
function isMisread({ groups }: Match): boolean {
  if (groups.epoch !== undefined) return groups.epoch.length === 9;
  const startsWithEnd = /^\d{8}T\d{6}Z/i.test(groups.camera ?? "");
  return startsWithEnd || (hasTime(groups) && wallClockFrom(groups) === undefined);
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
  return Object.entries(byCamera).find(([name]) => isSame(name, camera))?.[1];
}

function isSame(written: string, camera: string): boolean {
  return written.normalize().toLowerCase() === camera.toLowerCase();
}
