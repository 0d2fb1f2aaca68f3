// Finds settings that name an unknown label, camera or profile. These are warnings and never errors: the
// camera may be yet to record, an update may bring another model, and a box at sea has to start.
import { kindOfLabel } from "../catches/labels.ts";
import { COVERAGE_LABELS } from "../events/coverage.ts";
import type { CountingSettings } from "../events/settings.ts";
import { CATCH_PREFIX } from "../ledger/outbox/outbox.ts";
import { didYouMean, listNames, looseKey, nearestName } from "../platform/spelling.ts";
import { usualSpecies } from "../protocol/review/species.ts";
import type { NamingSettings } from "../sources/settings.ts";
import type { Detector } from "../vision/detector.ts";
import type { DetectorSettings } from "../vision/settings.ts";

export interface NamedSettings {
  naming: NamingSettings;
  detector: DetectorSettings;
  counting: CountingSettings;
  ffmpeg: { decoders: object };
  uplink: { priority: object; profile: string; profiles: Record<string, { interfaces: readonly string[] }> };
  voyage: {
    zones: readonly string[];
    intervals: readonly { kind?: string }[];
    thresholds: readonly { kind: string }[];
  };
}

/** What there is for the settings to name. */
interface Known {
  detector: Pick<Detector, "rulesFor">;
  cameras: readonly string[];
  profiles: readonly string[];
}

const CODECS = ["h264", "hevc", "mjpeg", "mpeg4", "mpeg2video", "mpeg1video", "vp8", "vp9", "av1"];
const CODEC_ALIASES = new Map(Object.entries({ h265: "hevc", x265: "hevc", avc: "h264" }));
/** The kinds of interval from which shore makes hauls and trips, unless a programme names others. */
const INTERVAL_KINDS = ["haul", "tow", "set", "trip"];

/** A warning of a sentence or two for each unmatched setting. */
export function unmatchedSettings(settings: NamedSettings, known: Known): string[] {
  return [
    ...unmatchedLabels(settings, known),
    ...unmatchedCameras(settings, known.cameras),
    ...misspeltNames(settings, known),
  ];
}

function labelsOn({ detector }: Pick<Known, "detector">, camera: string): string[] {
  return detector.rulesFor(camera).labels.map(({ label }) => label);
}

function labelsLookedFor({ detector }: NamedSettings, known: Pick<Known, "detector">): string[] {
  return ["", ...Object.keys(detector.cameras)].flatMap((camera) => labelsOn(known, camera));
}

/** Whether `counting.labels` rules out every catch and every crossing. */
export function countsNothing(settings: NamedSettings, known: Pick<Known, "detector">): boolean {
  const sought = labelsLookedFor(settings, known);
  return settings.counting.labels?.every((label) => !sought.includes(label)) ?? false;
}

function unmatchedLabels(settings: NamedSettings, known: Known): string[] {
  const { counting, detector, uplink, voyage } = settings;
  const sought = labelsLookedFor(settings, known);
  const check = (setting: string, named: readonly string[] = [], labels = sought, others: string[] = []) =>
    named
      .filter((label) => !labels.includes(label) && !others.includes(label))
      .map((label) => {
        const hint = didYouMean(label, [...labels, ...others]) || speciesHint(label, labels);
        return `${setting} names "${label}", but the labels looked for are: ${listNames(labels)}.${hint}`;
      });
  const consequence = countsNothing(settings, known) ? " As it is, nothing is counted." : "";
  const queued = [...COVERAGE_LABELS, "footage", ...sought.map((one) => CATCH_PREFIX + one)];
  // A zone's name is a label too.
  const ranked = Object.keys(uplink.priority).filter(
    (label) => voyage.zones.length === 0 || nearestName(label, sought),
  );
  const idleLines = Object.keys(counting.lines).filter(
    (camera) =>
      !labelsOn(known, camera).some(
        (label) => counting.labels?.includes(label) ?? kindOfLabel(label) !== "person",
      ),
  );
  return [
    ...check("counting.labels", counting.labels).map((text) => text + consequence),
    ...check("detector.perLabel", Object.keys(detector.perLabel ?? {})),
    ...Object.entries(detector.cameras).flatMap(([camera, { perLabel = {} }]) =>
      check(`detector.cameras.${camera}.perLabel`, Object.keys(perLabel), labelsOn(known, camera)),
    ),
    ...check("detector.classifier.labels", detector.classifier?.labels),
    ...check("uplink.priority", ranked, sought, queued),
    ...(consequence ? [] : idleLines).map(
      (camera) =>
        `counting.lines.${camera} counts nothing, since the labels looked for there are: ${listNames(labelsOn(known, camera))}.`,
    ),
  ];
}

function speciesHint(label: string, labels: readonly string[]): string {
  const isSpecies = usualSpecies.find(label)?.faoCode && kindOfLabel(label) === "animal";
  return isSpecies && labels.includes("fish")
    ? ' An animal keeps the label "fish", whatever its species.'
    : "";
}

export function unmatchedCameras(
  { naming, detector, counting }: NamedSettings,
  cameras: readonly string[],
): string[] {
  if (cameras.length === 0) return [];
  // Only the naming section takes a camera in any letter case, and by its name in files.
  const fold = (name: string): string => name.normalize().toLowerCase();
  const used = Object.entries(naming.aliases).filter(([, alias]) => cameras.includes(alias.normalize()));
  const inFiles = used.map(([written]) => fold(written));
  const strangers = {
    "detector.cameras": Object.keys(detector.cameras).filter((name) => !cameras.includes(name)),
    "counting.lines": Object.keys(counting.lines).filter((name) => !cameras.includes(name)),
    "naming.aliases": Object.keys(naming.aliases).filter((name) => !inFiles.includes(fold(name))),
    "naming.clockOffsetSeconds": Object.keys(naming.clockOffsetSeconds).filter(
      (name) => ![...inFiles, ...cameras.map(fold)].includes(fold(name)),
    ),
  };
  return Object.entries(strangers).flatMap(([setting, names]) =>
    names.map((name) => {
      const alias = used.find(([written]) => fold(written) === fold(name))?.[1];
      const hint = alias ? ` Use its alias, "${alias}".` : didYouMean(name, cameras);
      return `${setting} names "${name}", but the cameras so far are: ${listNames(cameras)}.${hint}`;
    }),
  );
}

/** These settings take any name, so a warning is given only for a name that is close to a known one. */
function misspeltNames({ counting, ffmpeg, uplink, voyage }: NamedSettings, known: Known): string[] {
  const suspect = (setting: string, name: string, meant: string | undefined, effect: string): string[] =>
    meant === undefined ? [] : [`${setting} names "${name}", ${effect}. Did you mean "${meant}"?`];
  const rails = [...new Set(Object.values(counting.lines).flatMap(({ rail }) => rail ?? []))];
  const unwritten = known.profiles.filter((name) => !Object.hasOwn(uplink.profiles, name));
  const unchosen = Object.entries(uplink.profiles).filter(
    ([name, { interfaces }]) => name !== uplink.profile && interfaces.length === 0,
  );
  return [
    ...rails.flatMap((rail, index) => {
      const meant = rails.slice(0, index).find((other) => looseKey(other) === looseKey(rail));
      return suspect("counting.lines", rail, meant, "a rail of its own, whose catches are never joined");
    }),
    ...unchosen.flatMap(([name]) =>
      suspect("uplink.profiles", name, nearestName(name, unwritten), "a profile that nothing chooses"),
    ),
    ...Object.keys(ffmpeg.decoders).flatMap((codec) => {
      const meant = CODEC_ALIASES.get(looseKey(codec)) ?? nearestName(codec, CODECS);
      return CODECS.includes(codec)
        ? []
        : suspect("ffmpeg.decoders", codec, meant, "which ffmpeg calls no codec");
    }),
    ...(["intervals", "thresholds"] as const).flatMap((section) =>
      voyage[section].flatMap(({ kind = "" }) => {
        const meant = INTERVAL_KINDS.find((one) => new RegExp(`^${one}(s|.?ing)$`, "i").test(kind));
        return suspect(`voyage.${section}`, kind, meant, "a kind that trip reports pass over");
      }),
    ),
  ];
}
