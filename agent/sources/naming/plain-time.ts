// Finds the date and time in a path that no preset knows. An ambiguous date is reported, never guessed.
import { Info } from "luxon";
import { type Groups, wallClockFrom } from "./name-time.ts";

export const DATE_ORDERS = ["day-first", "month-first", "year-first"] as const;
type DateOrder = (typeof DATE_ORDERS)[number];

interface PlainTime {
  /** What a wall clock showed, counted as if it were in UTC. */
  wallMs: number;
  /** Where the name gives its zone. */
  offsetMinutes?: number | undefined;
  /** An offset that could also be a counter, as in `12-44-59-0500`. */
  unsureOffset?: string | undefined;
  doubt?: string | undefined;
}

/** `rest` is the path with `CUT` in place of its dates and times. With `isWeak`, a container's time wins. */
export type PlainMatch = { rest: string; isWeak?: boolean } & ({ time: PlainTime } | { problem: string });
export const CUT = "\0";

const LANGUAGES = ["en", "fr", "es", "pt", "de", "it", "nl", "nb", "da", "sv", "is", "ru"];
/** Minutes ahead of UTC. Those that mean several zones, such as CST, are left to the settings. */
const ZONES: Record<string, number | undefined> = {
  ...{ Z: 0, UTC: 0, GMT: 0, CET: 60, CEST: 120, EET: 120, EEST: 180, MSK: 180, JST: 540, KST: 540 },
  ...{ AWST: 480, AEST: 600, AEDT: 660, NZST: 720, NZDT: 780, HST: -600, AKST: -540, AKDT: -480 },
  ...{ PST: -480, PDT: -420, MST: -420, MDT: -360, EST: -300, EDT: -240 },
  ...Object.fromEntries(["CST", "CDT", "AST", "ADT", "BST", "IST"].map((name) => [name, undefined])),
};

const { raw } = String;
const YEAR = raw`(?<year>19[7-9]\d|20\d\d)`;
const SHORT_YEAR = raw`(?<year>[1-4]\d)`;
const [MONTH, PADDED_MONTH] = ["(?<month>1[0-2]|0?[1-9])", "(?<month>1[0-2]|0[1-9])"];
const [DAY, PADDED_DAY] = [raw`(?<day>[12]\d|3[01]|0?[1-9])`, raw`(?<day>[12]\d|3[01]|0[1-9])`];
const GAP = "[-_. /]";

const [HOUR, PADDED_HOUR] = [raw`(?<hour>2[0-3]|[01]?\d)`, raw`(?<hour>2[0-3]|[01]\d)`];
const [MINUTE, SECOND] = [raw`(?<minute>[0-5]\d)`, raw`(?<second>[0-5]\d)`];
const FRACTION = raw`(?:[.,](?<fraction>\d{1,3}|\d{6}(?=[Z+])|\d{7,9}))?`;
const HALF_BEFORE = "(?:(?<early>上午|午前|오전)|(?<late>下午|午後|오후))?[ _]?";
const HALF_AFTER = raw`(?:[-_ ]?(?<half>[ap])\.?m\b|[-_ ]?(?<halfToo>[ap])m(?=_))?`;
const ZONE = raw`(?:[-_ ]?(?<zone>${Object.keys(ZONES).join("|")})(?![a-z]))?`;
const OFFSET = raw`(?:[_ ]?(?<offset>\+\d\d?(?:[-_:.]?(?:00|30|45))?|(?<=UTC|GMT|:\d\d(?:\.\d+)?)-\d\d?(?:[-_:.]?[03]0)?|-(?:0[1-9]|1[0-2])[-_:]?[03]0(?![-_:.]\d\d(?!\d)))(?![\da-z]))?`;

/** Forms that can only be a time of day, wherever they stand. */
const FULL_TIMES = [
  raw`${HOUR}(?<mark>[-_.: ])${MINUTE}\k<mark>${SECOND}(?:\k<mark>(?<thousandths>\d{3}))?${FRACTION}`,
  raw`${PADDED_HOUR}${MINUTE}${SECOND}(?<thousandths>\d{2,3}|\d{6})?${FRACTION}`,
  raw`${HOUR}[h時时시点點][-_ ]?(?<minute>[0-5]?\d)(?:(?:min|[m分분])(?:[-_ ]?(?<second>[0-5]?\d)${FRACTION}[s秒초]?)?)?`,
].map((time) => raw`${time}(?!\d)`);
/** Forms that count as a time only straight after a date. */
const SHORT_TIMES = [
  raw`${HOUR}(?<mark>[-_.:])(?<minute>[0-5]?\d)\k<mark>(?<second>[0-5]?\d)(?![\da-y])`,
  raw`(?:${PADDED_HOUR}[-_.: ]${MINUTE})(?![\dx])`,
  raw`${HOUR}[-_.:]${MINUTE}(?=[-_ ]?[ap]\.?m)`,
  raw`${PADDED_HOUR}${MINUTE}(?<bare>)h?(?=[ap]m|Z|UTC|[^\da-z]|$)`,
];
/** The hour is a folder, and the camera's may lie above or below it. */
const SPREAD_TIME = raw`(?:(?<above>[^/\d][^/]*)/)?${PADDED_HOUR}h?/(?:(?<below>[^/\d][^/]*)/)?${MINUTE}m?(?:[-_.:/]?${SECOND}(?:s\d*)?)?(?!\d)`;
const JOINT = raw`(?:(?<iso>T)|[-_., ]*(?:(?:at|um|à|a las|às|alle|om|kl|в|T)[-_. ]*)?)`;

interface Form {
  order: DateOrder;
  regex: RegExp;
}

function datesWith(year: string, monthName: string): [DateOrder, string][] {
  const [named, loose] = [`(?<month>${monthName})`, "(?:[-_., /]{0,2}| de )"];
  const nth = `${DAY}(?:st|nd|rd|th|er)?`;
  return [
    ["year-first", `${year}(?:${GAP}|[y年년][ /]?)${MONTH}(?:${GAP}|[m月월][ /]?)${DAY}[d日号일]?`],
    ["year-first", `${year}${GAP}?${PADDED_MONTH}/?${PADDED_DAY}`],
    ["year-first", `${year}${loose}${named}${loose}${DAY}`],
    ["day-first", `${DAY}${GAP}${MONTH}${GAP}${year}`],
    ["day-first", `${PADDED_DAY}${PADDED_MONTH}${year}`],
    ["day-first", `${nth}${loose}${named}${loose}${year}`],
    ["month-first", `${MONTH}${GAP}${DAY}${GAP}${year}`],
    ["month-first", `${PADDED_MONTH}${PADDED_DAY}${year}`],
    ["month-first", raw`(?<![a-z])${named}${loose}${nth}[-_., /]{1,2}${year}`],
    // As the date command writes it, with the year after the time.
    ["month-first", raw`(?<![a-z])${named}${loose}${DAY}(?=[-_ ]\d\d\D\d\d\D\d\d[-_ a-z]+${year}(?!\d))`],
  ];
}

function compile() {
  const months = new Map(
    LANGUAGES.flatMap((locale) =>
      (["long", "short"] as const)
        .flatMap((length) => [Info.months(length, { locale }), Info.monthsFormat(length, { locale })])
        .flatMap((names) =>
          names.map((name, index) => [name.toLowerCase().replace(".", ""), index + 1] as const),
        ),
    ),
  );
  const monthName = [...months.keys()].sort((a, b) => b.length - a.length).join("|");
  const regexOf = (source: string): RegExp => new RegExp(raw`(?<!\d)${source}`, "gi");
  const whole = (time: string): string => `${HALF_BEFORE}${time}${HALF_AFTER}${ZONE}${OFFSET}`;
  const forms = (year: string, tails: readonly string[]): Form[] =>
    datesWith(year, monthName).flatMap(([order, date]) =>
      tails.map((tail) => ({ order, regex: regexOf(date + tail) })),
    );
  const after = (joint: string, times: readonly string[]) => times.map((time) => joint + whole(time));
  return {
    months,
    stamps: forms(YEAR, after(JOINT, [...FULL_TIMES, ...SHORT_TIMES])),
    shortStamps: forms(SHORT_YEAR, after(JOINT, FULL_TIMES)),
    spread: [
      ...forms(YEAR, [
        ...after("[/T_-]?", [SPREAD_TIME]),
        ...after("/", SHORT_TIMES),
        ...after(JOINT, FULL_TIMES),
      ]),
      ...forms(SHORT_YEAR, after("/", FULL_TIMES)),
    ],
    dates: forms(YEAR, [raw`(?!\d)`]),
    times: FULL_TIMES.map((time) => regexOf(whole(time))),
  };
}
let compiled: ReturnType<typeof compile> | undefined;
// Compiled on first use: most boxes never need these patterns, and the names of months are slow to load.
const patterns = () => (compiled ??= compile());

interface Found {
  order: DateOrder;
  groups: Groups;
  /** The start, and then any end that is written in the same way. */
  texts: string[];
}

/** The matches that cover the most digits. So in `03-01-2025 to 03-14-2025` the end settles the order. */
function find(text: string, forms: readonly Form[]): Found[] {
  const found = forms.flatMap(({ order, regex }) => {
    const texts = text.match(regex);
    return texts ? { order, texts, groups: { ...regex.exec(text)?.groups } } : [];
  });
  const digitsIn = (written = ""): number => written.replace(/\D/g, "").length;
  const rankOf = ({ texts }: Found): number => digitsIn(texts[0]) * 100 + digitsIn(texts.join(""));
  const best = Math.max(...found.map(rankOf));
  return found.filter((one) => rankOf(one) === best);
}

function cut(text: string, [found]: readonly { texts: string[]; groups?: Groups }[]): string {
  const cameras = [found?.groups?.above, found?.groups?.below];
  const blank = (piece: string): string =>
    piece.replace(/[^/]+/g, (part) => (cameras.includes(part) ? part : CUT));
  return (found?.texts ?? []).reduce((rest, piece) => rest.replace(piece, blank), text);
}

/** `path` starts with the source's name, and has no extension. Undefined if it holds no date and time. */
export function readPlainTime(path: string, order: DateOrder | undefined): PlainMatch | undefined {
  const text = path
    .normalize()
    .replace(/[０-９]/g, (digit) => digit.normalize("NFKC"))
    .replace(/\s/g, " ")
    // What systems that forbid a colon write for one.
    .replace(/[：꞉∶\uf03a\uf022]|%3A/gi, ":");
  const nameAt = text.lastIndexOf("/") + 1;
  const [folders, name] = [text.slice(0, nameAt), text.slice(nameAt)];
  const days = nearestDates(folders);
  const named = readName(name, days);
  if (named) return { ...choose(named.found, order, days), rest: cut(folders, days) + named.rest };

  const spread = find(text, patterns().spread);
  if (spread.some(({ texts: [first = ""] }) => text.indexOf(first) + first.length > nameAt))
    return { ...choose(spread, order, []), rest: cut(text, spread) };

  const epoch = name.match(/(?<![\da-z])1[4-9]\d{8}(?:\.?\d{3})?(?![\da-z])/gu);
  if (epoch) {
    const time = { wallMs: Number(epoch[0].replace(".", "").padEnd(13, "0")), offsetMinutes: 0 };
    return { time, isWeak: true, rest: cut(folders, days) + cut(name, [{ texts: epoch }]) };
  }

  // Numbered files are most likely parts of a session, of which the folder tells only the start.
  if (/\d/.test(name.replace(/(cam(era)?|ch)[-_ ]?\d+/i, ""))) return undefined;
  const session = find(folders.split("/").at(-2) ?? "", patterns().stamps);
  if (session.length === 0) return undefined;
  const reading = choose(session, order, []);
  if ("time" in reading) reading.time.doubt = "its start is that of its folder, which other files may share";
  return { ...reading, isWeak: true, rest: cut(text, session) };
}

/** Parses a file name that holds the whole time of day. `days` are the possible dates of its folders. */
function readName(name: string, days: readonly Found[]): { found: Found[]; rest: string } | undefined {
  const [stamps, dates] = [find(name, patterns().stamps), find(name, patterns().dates)];
  const undated = cut(name, dates);
  const times = timesIn(undated);
  // In `124459_20250326_0001` the number after the date is a counter.
  if (stamps.some(({ groups }) => groups.bare === undefined || dates.length === 0 || times.length === 0))
    return {
      found: stamps,
      rest: cut(cut(name, stamps), [{ texts: timesIn(cut(name, stamps)).map(([all]) => all) }]),
    };

  const short = dates.length > 0 ? [] : find(name, patterns().shortStamps);
  if (short.length > 0 && !isStartAndEnd(times, short, days)) return { found: short, rest: cut(name, short) };

  const [time] = times;
  const found = (dates.length > 0 ? dates : days).map((date) => ({
    ...date,
    groups: { ...date.groups, ...time?.groups, apart: times.length === 1 ? "" : undefined },
  }));
  if (!time || found.length === 0) return undefined;
  return { found, rest: cut(undated, [{ texts: times.map(([all]) => all) }]) };
}

/** The date that the folders give, looked for from the innermost outward. */
function nearestDates(folders: string): Found[] {
  const parts = folders.split("/");
  for (let from = parts.length - 2; from >= 0; from--) {
    const found = find(parts.slice(from, from + 3).join("/"), patterns().dates);
    if (found.length > 0) return found;
  }
  return [];
}

function timesIn(text: string): RegExpExecArray[] {
  return patterns()
    .times.flatMap((regex) => (text.search(regex) < 0 ? [] : [...text.matchAll(regex)]))
    .sort((a, b) => a.index - b.index);
}

/** Under a folder for the day, `101125-102125` is two times, and `250326-102125` is the day again. */
function isStartAndEnd(
  times: readonly RegExpExecArray[],
  short: readonly Found[],
  days: readonly Found[],
): boolean {
  if (days.length === 0 || short.some((one) => days.some((day) => dayOf(day) === dayOf(one)))) return false;
  const [start, end] = times.map(({ groups }) => Number(groups?.hour) * 60 + Number(groups?.minute));
  return start !== undefined && end !== undefined && (end - start + 1440) % 1440 <= 120;
}

function dayOf({ groups: { year, month = "", day } }: Found): number | undefined {
  return wallClockFrom({ year, month: String(patterns().months.get(month.toLowerCase()) ?? month), day });
}

function choose(
  found: readonly Found[],
  order: DateOrder | undefined,
  folderDates: readonly Found[],
): { time: PlainTime } | { problem: string } {
  const prefer = (all: readonly Found[], isWanted: (one: Found) => boolean) =>
    all.some(isWanted) ? all.filter(isWanted) : all;
  const possible = found.filter((one) => dayOf(one) !== undefined);
  const ordered = prefer(possible, (one) => one.order === order);
  const left = prefer(
    ordered,
    (one) => folderDates.length > 0 && folderDates.every((date) => dayOf(date) === dayOf(one)),
  );
  const [first] = left;
  if (!first) return { problem: "its name holds an impossible date or time" };
  const byDay = new Map(left.map((one) => [dayOf(one) ?? 0, one.order]));
  if (byDay.size === 1) return timeOf(first);
  const readings = [...byDay].map(([day, one]) => `${new Date(day).toISOString().slice(0, 10)} (${one})`);
  return {
    problem: `its date is ambiguous: it could be ${readings.join(" or ")}; say which with --date-order or naming.dateOrder`,
  };
}

function timeOf(found: Found): { time: PlainTime } | { problem: string } {
  const {
    hour = "",
    minute = "",
    second,
    thousandths,
    fraction,
    zone,
    offset,
    iso,
    bare,
    apart,
    ...groups
  } = found.groups;
  const half = groups.half ?? groups.halfToo ?? (groups.late ? "p" : groups.early && "a");
  const hours = half && Number(hour) <= 12 ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour);
  const clockMs = ((hours * 60 + Number(minute)) * 60 + Number(second ?? 0)) * 1000;
  const wallMs =
    (dayOf(found) ?? 0) + clockMs + Number((thousandths ?? fraction ?? "").padEnd(3, "0").slice(0, 3));

  const isMarked = Boolean(iso ?? zone ?? half);
  const isSmall =
    hour === "00" &&
    !isMarked &&
    (bare !== undefined || (apart !== undefined && !groups.mark && minute === "00" && second !== "00"));
  const counter = `"${hour}${minute}${second ?? ""}" in its name may be a counter rather than a time`;
  if (isSmall && bare !== undefined && Number(minute) % 5 !== 0)
    return { problem: `${counter}; set --regex, or naming.useFileTimes` };

  // In `0800-0900` the second number is the end.
  const written = offset?.startsWith("-") && second === undefined && !zone ? undefined : offset;
  const [, sign, offsetHours, offsetRest] = /^([-+])(\d\d?)\D?(\d\d)?$/.exec(written ?? "") ?? [];
  return {
    time: {
      wallMs,
      offsetMinutes: sign
        ? Number(`${sign}1`) * (Number(offsetHours) * 60 + Number(offsetRest ?? 0))
        : ZONES[zone?.replace(/^(z|utc|gmt)$/, "Z") ?? ""],
      unsureOffset: sign === "-" && !isMarked && groups.mark !== ":" ? written : undefined,
      doubt: isSmall ? counter : undefined,
    },
  };
}
