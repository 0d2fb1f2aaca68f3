import { timeInZone } from "../sources/naming/name-time.ts";
import { Namer, NO_TIME } from "../sources/naming/naming.ts";
import type { Placement } from "../sources/recording.ts";
import type { Taken } from "./headers.ts";

/** The device that made a companion, and when. The note is a doubt about the time, or why there is none. */
export interface Origin {
  device: string | null;
  timeMs: number | null;
  note: string | null;
}

/** Finds a companion's device and time as `Namer` does a recording's. EXIF stands in for the container. */
export class CompanionNamer {
  /**
   * The fallback, which tries every preset. The settings' preset or regex is for the video recorder, and
   * another device may name its files differently.
   */
  private readonly anyNamer: Namer;

  constructor(private readonly namer: Namer) {
    this.anyNamer = new Namer({ ...namer.settings, preset: "auto", regex: undefined });
  }

  /** `path` is the source's name, and then the path below it. */
  name(file: { path: string; modifiedMs: number; taken: Taken | null }): Origin {
    const taken = file.taken && this.instantOf(file.taken);
    const named = {
      path: file.path.replace(/\.gz$/i, ""),
      modifiedMs: file.modifiedMs,
      header: { createdMs: taken?.startMs ?? null, durationMs: 0 },
    };
    const own = this.namer.name(named);
    if (own.state === "placed" && own.placement.timeSource === "name") return originOf(own.placement);
    const naming = this.anyNamer.name(named);
    if (naming.state === "placed") {
      const { placement } = naming;
      return originOf(
        placement.timeSource === "container" ? { ...placement, doubt: taken?.doubt } : placement,
      );
    }
    const unknown = file.taken
      ? "its EXIF time is local; set the camera's zone with --timezone or naming.timezone"
      : "nothing tells its time; set --regex, or naming.useFileTimes";
    return {
      device: null,
      timeMs: null,
      note: !naming.problem || naming.problem === NO_TIME ? unknown : naming.problem,
    };
  }

  private instantOf({ wallMs, offsetMinutes }: Taken): { startMs: number; doubt?: string } | undefined {
    if (offsetMinutes !== undefined) return { startMs: wallMs - offsetMinutes * 60_000 };
    const { timezone } = this.namer.settings;
    return timezone ? timeInZone(wallMs, timezone) : undefined;
  }
}

function originOf({ camera, startMs, doubt }: Placement): Origin {
  return { device: camera, timeMs: startMs, note: doubt ?? null };
}
