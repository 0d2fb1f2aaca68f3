import { SaxesParser } from "saxes";
import type { Fix } from "../../ledger/samples.ts";
import { KNOTS_PER_METRE_A_SECOND } from "../track.ts";
import { LogError, type Skips } from "./faults.ts";
import { parsePosition } from "./numbers.ts";
import type { TextFile } from "./text-file.ts";
import { TimeReader } from "./times.ts";

type Point = Partial<Record<"lat" | "lon" | "time" | "speed" | "fix", string>>;

export function isGpx(head: string): boolean {
  return /^\s*</.test(head) && /^<(\w+:)?gpx[\s>]/i.test(firstTag(head));
}

function firstTag(head: string): string {
  return head.slice(head.search(/<\w/));
}

/** Reads track points. Waypoints and routes are plans, not where the vessel was. A file may lack its end. */
export async function* readGpx(file: TextFile, skips: Skips): AsyncGenerator<Fix[]> {
  const parser = new SaxesParser();
  const times = new TimeReader({});
  const fixes: Fix[] = [];
  let point: Point | undefined;
  let content = "";
  const localName = (name: string): string => name.slice(name.indexOf(":") + 1).toLowerCase();

  parser.on("error", ({ message }) => {
    throw new LogError(`line ${parser.line}: it is not valid XML: ${message.replace(/^[\d:]+ |\.$/g, "")}`);
  });
  parser.on("opentag", ({ name, attributes }) => {
    if (localName(name) === "trkpt") point = { lat: attributes.lat, lon: attributes.lon };
    content = "";
  });
  for (const event of ["text", "cdata"] as const) parser.on(event, (text) => (content += point ? text : ""));
  parser.on("closetag", (tag) => {
    const name = localName(tag.name);
    if (point && (name === "time" || name === "speed" || name === "fix")) point[name] = content.trim();
    if (name !== "trkpt") return;
    const fix = skips.tolerate(parser.line, () => fixOf(point ?? {}, times, skips));
    if (fix) fixes.push(fix);
    point = undefined;
  });

  for await (const piece of file.pieces("tags")) {
    parser.write(parser.position === 0 ? piece.trimStart() : piece);
    yield fixes.splice(0);
  }
}

function fixOf({ lat = "", lon = "", time = "", speed = "", fix }: Point, times: TimeReader, skips: Skips) {
  if (fix === "none") return void skips.add("no fix");
  const speedKnots = /^\d+(\.\d*)?$/.test(speed) ? Number(speed) * KNOTS_PER_METRE_A_SECOND : null;
  return skips.unlessZero({ timeMs: times.read(time), ...parsePosition(lat, lon), speedKnots });
}
