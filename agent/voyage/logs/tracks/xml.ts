// Reads a vessel's track from GPX, TCX or KML. A truncated file is accepted.
import type { Fix } from "../../observations.ts";
import { KNOTS_PER_METRE_A_SECOND } from "../../track.ts";
import { LogError, type Skips } from "../faults.ts";
import { parsePosition } from "../numbers.ts";
import type { TextFile } from "../text-file.ts";
import { TimeReader } from "../times.ts";
import { type XmlHandlers, XmlReader } from "../xml.ts";

type Point = Partial<Record<"lat" | "lon" | "time" | "speed" | "fix", string>>;

/** Makes a format's handlers. They call `add` for each track point, and `mark` for a waypoint or an area. */
type Dialect = (add: (point: Point) => void, mark: () => void) => Omit<XmlHandlers, "fault">;

export const UNTIMED =
  "its track has no times, so it cannot say where the vessel was when; export it again with times, or the active track rather than a saved one";

const POINT_PARTS: Record<string, keyof Point> = {
  time: "time",
  speed: "speed",
  fix: "fix",
  latitudedegrees: "lat",
  longitudedegrees: "lon",
};

/** A time inside these KML elements belongs to the viewpoint, not to the place. */
const VIEW = /^(lookat|camera)$/;

/** Reads GPX and TCX. Waypoints and routes are plans, and do not say where the vessel was. */
export const gpx: Dialect = (add, mark) => {
  let point: Point | undefined;
  const isPoint = (name: string): boolean => name === "trkpt" || name === "trackpoint";
  return {
    open(name, { lat, lon }) {
      if (isPoint(name)) point = { lat, lon };
      else if (name === "wpt" || name === "rtept") mark();
    },
    close(name, text) {
      if (point && Object.hasOwn(POINT_PARTS, name)) point[POINT_PARTS[name] as keyof Point] = text;
      if (!point || !isPoint(name)) return;
      add(point);
      point = undefined;
    },
  };
};

/** A KML track is parallel lists of times and positions, or a placemark for each fix. A line has no times. */
export const kml: Dialect = (add, mark) => {
  let [whens, coords]: [string[], string[]] = [[], []];
  let placemark: { time?: string; point?: string } = {};
  let isInView = false;
  const pointOf = (coordinates: string, time?: string): Point => {
    const [lon, lat] = coordinates.split(/\s*,\s*|\s+/);
    return { lat, lon, time };
  };
  return {
    open(name) {
      if (name === "placemark") placemark = {};
      isInView ||= VIEW.test(name);
    },
    close(name, text, parent) {
      if (parent === "track" && (name === "when" || name === "coord")) {
        const index = (name === "when" ? whens : coords).push(text) - 1;
        // Each pair is added as soon as it is complete, since the file may be truncated.
        if (index < whens.length && index < coords.length) add(pointOf(coords[index] ?? "", whens[index]));
      } else if ((name === "when" || name === "begin") && !isInView) placemark.time = text;
      else if (VIEW.test(name)) isInView = false;
      else if (name === "coordinates" && parent === "point") placemark.point = text;
      else if (name === "coordinates" && parent === "linestring") add(pointOf(text));
      else if (name === "polygon") mark();
      else if (name === "track") {
        if (whens.length > 0 && whens.length !== coords.length)
          throw new LogError(`a track has ${whens.length} times for ${coords.length} positions`);
        if (whens.length === 0 && coords.length > 0) add({});
        [whens, coords] = [[], []];
      } else if (name === "placemark" && placemark.point) {
        if (placemark.time) add(pointOf(placemark.point, placemark.time));
        else mark();
      }
    },
  };
};

export async function* readXml(file: TextFile, dialect: Dialect, skips: Skips): AsyncGenerator<Fix[]> {
  const times = new TimeReader({});
  const fixes: Fix[] = [];
  const seen = { timed: 0, untimed: 0, marks: 0, faults: 0 };
  const add = (point: Point): void => {
    seen[point.time ? "timed" : "untimed"]++;
    const fix = point.time && skips.tolerate(reader.line, () => fixOf(point, times, skips));
    if (fix) fixes.push(fix);
  };
  const reader: XmlReader = new XmlReader({
    ...dialect(add, () => seen.marks++),
    // Only the first fault is counted, since one broken tag makes every later tag seem out of place.
    fault: (message) => seen.faults++ === 0 && skips.addDamage("unreadable", reader.line, message),
  });
  for await (const piece of file.pieces("markup")) {
    reader.write(piece);
    yield fixes.splice(0);
  }
  if (seen.timed === 0 && seen.untimed > 0) throw new LogError(UNTIMED);
  if (seen.timed === 0 && seen.marks > 0)
    skips.tell("it holds only waypoints, routes or areas, which do not say where the vessel was");
  // KML often repeats its points as an untimed line, so only GPX's untimed points deserve a warning.
  if (dialect === gpx && seen.untimed > 0) {
    skips.counts["no time"] = seen.untimed;
    skips.tell(`${seen.untimed} of its track points have no times`);
  }
}

function fixOf({ lat, lon, time = "", speed = "", fix }: Point, times: TimeReader, skips: Skips) {
  if (fix === "none" || !(lat || lon)) return void skips.add("no fix");
  const speedKnots = /^\d+(\.\d*)?$/.test(speed) ? Number(speed) * KNOTS_PER_METRE_A_SECOND : null;
  return skips.unlessZero({ timeMs: times.read(time), ...parsePosition(lat ?? "", lon ?? ""), speedKnots });
}
