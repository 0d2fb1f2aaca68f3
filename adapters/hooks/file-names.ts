import { compileRegex } from "../../agent/sources/naming/custom-pattern.ts";
import { timeFromEpoch } from "../../agent/sources/naming/name-time.ts";

/** video-importer's default pattern. */
export const DEFAULT_REGEX = String.raw`.*/(?P<camera>\w+?)\-.*\-(?P<epoch>\d+)\.mp4`;

export interface Named {
  camera: string;
  startMs: number | undefined;
  lat: number | null;
  lng: number | null;
}

/** Reads paths as Python's `re.match` would: from their start, and minding case. Throws with the cause. */
export function nameReader(source: string, cameraSuffix = ""): (file: string) => Named | undefined {
  const { regex, groups } = compileRegex(source, /^\(\?[su]*i[su]*\)/.test(source) ? "iy" : "y");
  if (!groups.includes("camera")) throw new Error("it needs a group (?P<camera>...)");
  return (file) => {
    regex.lastIndex = 0;
    const { camera, epoch = "", lat, lng } = regex.exec(file)?.groups ?? {};
    if (!camera) return undefined;
    return {
      camera: camera + cameraSuffix,
      startMs: timeFromEpoch(epoch)?.startMs,
      lat: degrees(lat),
      lng: degrees(lng),
    };
  };
}

function degrees(text: string | undefined): number | null {
  return text && Number.isFinite(Number(text)) ? Number(text) : null;
}
