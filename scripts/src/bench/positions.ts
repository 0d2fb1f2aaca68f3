// Loads a month of 1 Hz fixes in each format: scripts/bench positions [DAYS] [FORMAT...]
import { execFileSync } from "node:child_process";
import { appendFileSync, mkdtempSync, rmSync, statSync, writeFileSync } from "node:fs";
import os from "node:os";
import path from "node:path";
import { appendChecksumFooter, encodeLatitude, encodeLongitude } from "nmea-simple/dist/helpers.js";
import { installedPath } from "../../../agent/platform/installation.ts";
import { isoTime } from "../../../agent/protocol/time.ts";
import { wrapLongitude } from "../../../agent/voyage/track.ts";

const START_MS = Date.UTC(2025, 2, 1);
const TARGET = { seconds: 60, megabytes: 300 };
// Has the command under test report its own peak, start-up included.
const REPORT_USAGE =
  "data:text/javascript,process.on('exit', () => console.log('usage', JSON.stringify(process.resourceUsage())))";

interface Format {
  head: string;
  entry(time: string, lat: number, lon: number): string;
  tail: string;
}

const FORMATS: Record<string, Format> = {
  nmea: { head: "", entry: sentences, tail: "" },
  csv: {
    head: "time,lat,lon,sog\n",
    entry: (time, lat, lon) => `${time},${lat.toFixed(6)},${lon.toFixed(6)},7.5\n`,
    tail: "",
  },
  gpx: {
    head: "<gpx><trk><trkseg>\n",
    entry: (time, lat, lon) =>
      `<trkpt lat="${lat.toFixed(6)}" lon="${lon.toFixed(6)}"><time>${time}</time></trkpt>\n`,
    tail: "</trkseg></trk></gpx>\n",
  },
};

function sentences(time: string, lat: number, lon: number): string {
  const clock = time.slice(11, 19).replaceAll(":", "");
  const date = time.slice(8, 10) + time.slice(5, 7) + time.slice(2, 4);
  const place = `${encodeLatitude(lat)},${encodeLongitude(lon)}`;
  return [`$GPGGA,${clock},${place},1,09,0.9,4.0,M,,M,,`, `$GPRMC,${clock},A,${place},7.5,90.0,${date},,`]
    .map((sentence) => `${appendChecksumFooter(sentence)}\r\n`)
    .join("");
}

/** A winding course eastwards over the 180th meridian. */
function writeLog(file: string, { head, entry, tail }: Format, days: number): void {
  writeFileSync(file, head);
  for (let hour = 0; hour < days * 24; hour++) {
    const entries = Array.from({ length: 3600 }, (_, index) => {
      const second = hour * 3600 + index;
      const [lat, lon] = [-10.5 + Math.sin(second / 50_000) / 3, wrapLongitude(170 + second / 30_011)];
      return entry(isoTime(START_MS + second * 1000), lat, lon);
    });
    appendFileSync(file, entries.join(""));
  }
  appendFileSync(file, tail);
}

function measure(name: string, format: Format, days: number) {
  const folder = mkdtempSync(path.join(os.tmpdir(), "deckwatch-bench-"));
  try {
    const file = path.join(folder, `track.${name}`);
    writeLog(file, format, days);
    const command = ["voyage", "import", file, "--state", path.join(folder, "state"), "--json"];
    const beganMs = performance.now();
    const output = execFileSync(
      process.execPath,
      ["--import", REPORT_USAGE, installedPath("dist/agent/cli/main.js"), ...command],
      { encoding: "utf8", env: { ...process.env, DECKWATCH_CONFIG: "" } },
    );
    const seconds = Math.round(performance.now() - beganMs) / 1000;
    const [[{ fixes }], usage] = output.split("\nusage ").map((json) => JSON.parse(json));
    const peakMB = Math.round((usage.maxRSS * 1024) / 1e6);
    return {
      format: name,
      fileMB: Math.round(statSync(file).size / 1e6),
      fixes,
      seconds,
      cpuSeconds: Math.round((usage.userCPUTime + usage.systemCPUTime) / 1e5) / 10,
      peakMB,
      meetsTarget: fixes === days * 86_400 && seconds < TARGET.seconds && peakMB < TARGET.megabytes,
    };
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

const [days = "31", ...names] = process.argv.slice(2);
const chosen = Object.entries(FORMATS).filter(([name]) => names.length === 0 || names.includes(name));
const results = chosen.map(([name, format]) => measure(name, format, Number(days)));
console.table(results);
process.exitCode = results.every(({ meetsTarget }) => meetsTarget) ? 0 : 1;
