// The camera in a path whose date and time have been cut out: the words that stay the same from file to file.
import { CUT } from "./plain-time.ts";

const anyOf = (words: string): string => `(?:${words.trim().split(/\s+/).join("|")})`;

/** Words in file names that name no camera: terms for a recording, its trigger or its state, and weekdays. */
const COMMON = anyOf(`
  vid video videos vídeo vidéo mov movie movies mvi img pxl dji grmn gopr dsc dscn rec recs record records recorded recording recordings
  clip clips file files capture output out segment seg part pt chunk take screen whatsapp signal export footage dcim
  normal event events motion alarm manual parking continuous timer evt copy trim final tmp temp done
  at to from start end main sub mp ts 录像 錄影 録画 動画 视频 녹화 видео запись
  mon tue wed thu fri sat sun monday tuesday wednesday thursday friday saturday sunday`);
const IS_COMMON = new RegExp(String.raw`^${COMMON}\d*$`, "iu");
const CHANNEL = anyOf("cam camera cámara caméra kamera камера ch chn channel ipc");
const IS_CHANNEL = new RegExp(`^${CHANNEL}$`, "iu");
const NUMBERED = new RegExp(String.raw`(?<![a-z])${CHANNEL}[-_ ]?\d`, "iu");
const IS_FORMAT = /^(\d+(p|k|px|fps|kbps|s|sec|m|min)\d*|\d+x\d+|[hx]26[45]|hevc|f?hd|mp4|mkv|avi)$/i;
const UUID = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/gi;
/** A dash camera ends a name with a counter or the kind of recording, and then the lens: `0012F`, `NR`. */
const LENS = /(?<=[-_\0])(?:\d+[NEPM]?([A-Z])|[NEPM]([FRI]))$/;

interface PlainCamera {
  camera: string;
  isSubstream: boolean;
}

export function plainCamera(rest: string): PlainCamera {
  const folders = rest.split("/");
  const name = folders.pop() ?? "";
  return {
    camera: wordsOf(name) || folderOf(folders),
    isSubstream: /(?<![a-z])sub(stream)?(?![a-z])/i.test(name),
  };
}

function wordsOf(name: string): string {
  const text = name
    .replace(UUID, "")
    .replace(/\(\d+\)|\[(\w|[\d@]+)\]|^(NO|EV|PA|LA)(?=\0)/g, "")
    .replace(/^\d+[-_ ]+(?=\p{L}{2})/u, "")
    .replace(LENS, "$1$2");
  const timeAt = text.includes(CUT) ? text.indexOf(CUT) : text.length;
  let camera = "";
  let last = { word: "", end: 0, isKept: false };
  for (const { 0: word, index } of text.matchAll(/\d+(?:\.\d+){3}|[\p{L}\p{M}\p{N}]+/gu)) {
    const gap = text.slice(last.end, index);
    const before = gap.includes(CUT) ? "" : last.word;
    // After a numbered camera such as `cam1`, words after the time are dropped, except for a lens's letter.
    const isSpare = index > timeAt && word.length > 1 && NUMBERED.test(text.slice(0, timeAt));
    const isKept = !isSpare && isPartOfCamera(word, before, index < timeAt);
    if (isKept) camera += (camera && (last.isKept && /^[-_. #']+$/.test(gap) ? gap : "_")) + word;
    last = { word, end: index + word.length, isKept };
  }
  return IS_CHANNEL.test(camera) ? "" : camera;
}

/** Recorders put what is fixed before the time, and what varies after it. */
function isPartOfCamera(word: string, before: string, isBeforeTime: boolean): boolean {
  if (/^\d+$/.test(word))
    return IS_CHANNEL.test(before) || (isBeforeTime && word.length <= 2 && !IS_COMMON.test(before));
  if (IS_COMMON.test(word) || IS_FORMAT.test(word)) return /^main$/i.test(word) && isBeforeTime && !before;
  // Twelve hex digits are a camera's network address.
  if (isBeforeTime) return word.length === 12 || !/^(?=.*\d)[\da-f]{6,}$/.test(word);
  const [, letters] =
    /^(\p{Lu}+|(?:\p{Lu}?\p{Ll}{2,})+|[\p{Ll}\p{Lo}\p{Lm}\p{M}]+)\d{0,2}$/u.exec(word) ?? [];
  if (!letters) return NUMBERED.test(word) || word.includes(".");
  return !/^(?=.*\d)[\da-f]{4,}$|^[a-f]{6,}$|[b-df-hj-np-tv-xz]{5}/i.test(word);
}

/** The nearest folder that is not for a date, an hour or a kind of recording, or else the source's name. */
function folderOf(folders: readonly string[]): string {
  const datesFrom = folders.findIndex(
    (folder) => folder.includes(CUT) || /^20\d\d([-_.]?\d\d){0,3}$/.test(folder),
  );
  const names = folders.map((folder, index) => {
    if (folder.includes(CUT)) return wordsOf(folder);
    const isTime =
      datesFrom >= 0 && index >= datesFrom && /^(20\d\d([-_.]?\d\d){0,3}|\d\d?h?)$/i.test(folder);
    const isCommon =
      (IS_COMMON.test(folder) && !/\d/.test(folder)) || /^dcim$/i.test(folders[index - 1] ?? "");
    return isTime || isCommon ? "" : folder;
  });
  return names.findLast(Boolean) ?? (folders[0]?.replaceAll(CUT, "") || "camera");
}
