import { DAY_MS } from "../../protocol/time.ts";
import { wallClockFrom } from "./name-time.ts";

const DATE_AND_TIME = /(?<!\d)(\d{4})[-.]?(\d\d)[-.]?(\d\d)[-_T ]?(\d\d)[-.:]?(\d\d)[-.:]?(\d\d)(?!\d)/g;
/** Dahua's and Reolink's. In other names, six digits after the start may as well be a serial number. */
const TWO_TIMES = [
  /^(\d\d)\.(\d\d)\.(\d\d)-(\d\d)\.(\d\d)\.(\d\d)(?!\d)/,
  /^Rec\w+?\d{8}_(\d\d)(\d\d)(\d\d)_(\d\d)(\d\d)(\d\d)_/i,
];

/** How long a file is by its name, if that holds an end as well as a start. */
export function namedLengthMs(fileName: string): number | undefined {
  const [startMs, endMs] = [...fileName.matchAll(DATE_AND_TIME)].map(
    ([, year, month, day, hour, minute, second]) => wallClockFrom({ year, month, day, hour, minute, second }),
  );
  if (startMs !== undefined && endMs !== undefined)
    return endMs > startMs && endMs - startMs <= DAY_MS ? endMs - startMs : undefined;

  const digits = TWO_TIMES.map((pattern) => pattern.exec(fileName)?.slice(1).map(Number)).find(Boolean);
  if (!digits) return undefined;
  const [from = 0, to = 0] = [digits.slice(0, 3), digits.slice(3)].map(
    (time) => time.reduce((sum, part) => sum * 60 + part) * 1000,
  );
  // Until a file is closed, its end is written as zeros or as its start.
  return to === 0 || to === from ? undefined : (to - from + DAY_MS) % DAY_MS;
}
