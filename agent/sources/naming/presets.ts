export interface NamePattern {
  /** Its named groups are listed in docs/reference/recordings.md. */
  readonly regex: RegExp;
  /** The zone that the recorder writes. A pattern without time groups leaves the time to the container. */
  readonly clock: "utc" | "local";
}

const FOLDER = "[^/]+";
const DATE = String.raw`(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)`;
const DASHED_DATE = String.raw`(?<year>\d{4})-(?<month>\d\d)-(?<day>\d\d)`;
/** Folders for a day, and perhaps an hour, between a camera's folder and its files. */
const DATE_FOLDERS = String.raw`(?:\d{4}[-/]?\d\d(?:[-/]?\d\d)?/(?:\d\d/)?)?`;
const TIME = String.raw`(?<hour>\d\d)(?<minute>\d\d)(?<second>\d\d)`;

/** `tail` is the end of a path, less the extension: the container is judged by content. */
function pattern(clock: NamePattern["clock"], tail: string): NamePattern {
  return { clock, regex: new RegExp(String.raw`(?:^|/)${tail}(?:\.[a-z0-9]+_?(?:\.done)?)?$`, "is") };
}

/** In the order that `auto` tries them: the loosest shapes come last. */
export const PRESETS = {
  thalos: [
    pattern(
      "utc",
      String.raw`(?<camera>${FOLDER})/\d\d-\d\d-\d{4}/\d\d/(?<day>\d\d)-(?<month>\d\d)-(?<year>\d{4})-(?<hour>\d\d)-(?<minute>\d\d)`,
    ),
  ],
  frigate: [
    pattern(
      "utc",
      String.raw`${DASHED_DATE}/(?<hour>\d\d)/(?<camera>${FOLDER})/(?<minute>\d\d)\.(?<second>\d\d)`,
    ),
  ],
  dahua: [
    pattern(
      "local",
      String.raw`(?:(?<=/)(?<recorder>${FOLDER})/)?${DASHED_DATE}/(?<camera>\d+)/dav/\d\d/(?<hour>\d\d)\.(?<minute>\d\d)\.(?<second>\d\d)-[^/]*?`,
    ),
    pattern(
      "local",
      String.raw`(?<camera>${FOLDER}_ch\d+)_(?:main|(?<substream>extra\d*))_${DATE}${TIME}_\d{14}`,
    ),
  ],
  reolink: [
    pattern(
      "local",
      String.raw`(?<camera>${FOLDER})/(?:Mp4Record/)?${DATE_FOLDERS}Rec(?:M|(?<substream>S))\w\w_(?<summer>DST|)${DATE}_${TIME}_\w+`,
    ),
    pattern("local", `(?<camera>${FOLDER})_00_${DATE}${TIME}`),
    pattern("local", String.raw`(?<camera>${FOLDER}_\d\d)_${DATE}${TIME}`),
  ],
  hikvision: [
    pattern("local", String.raw`(?<camera>${FOLDER}_\d+)_${DATE}${TIME}(?<millisecond>\d{3})(?:_\d+)?`),
    pattern("utc", String.raw`(?<camera>${FOLDER})/hiv\d{5}`),
  ],
  gopro: [
    pattern("local", String.raw`(?<camera>${FOLDER})/(?:DCIM/)?(?:\d{3}GOPRO/)?G[XH](?<chapter>\d\d)\d{4}`),
  ],
  tnc: [
    pattern("utc", String.raw`(?:${FOLDER}_)?(?<camera>[^/_]+)_${DATE}-${TIME}_\d+px[^/]*?`),
    pattern("utc", `${DATE}T${TIME}Z_(?<camera>[^/]+?)`),
  ],
  satlink: [pattern("utc", `(?<camera>[^/]+?)[-_]?Hi${DATE}-${TIME}-[^/]*?`)],
  archipelago: [
    pattern("utc", String.raw`(?<camera>${FOLDER})-(?<year>\d\d)(?<month>\d\d)(?<day>\d\d)_${TIME}_[^/]*?`),
  ],
  strftime: [
    pattern(
      "local",
      String.raw`(?<camera>${FOLDER})/${DATE_FOLDERS}${DASHED_DATE}-(?<hour>\d\d)-(?<minute>\d\d)-(?<second>\d\d)`,
    ),
  ],
  importer: [pattern("utc", String.raw`(?<camera>[^/][^/-]*)(?:-[^/]*)?-(?<epoch>\d{9,10}|\d{13})`)],
  /** Has no fixed shape: see plain-time.ts. */
  plain: [],
} satisfies Record<string, NamePattern[]>;

export const PRESET_NAMES = Object.keys(PRESETS) as (keyof typeof PRESETS)[];
