// What each column of a logbook holds, going by its heading.
import type { Fate } from "../../protocol/event.ts";
import type { Named, SpeciesList } from "../../protocol/review/species.ts";
import { wordsOf } from "../logs/columns.ts";

/** A column of counts or weights. `named` is its species, if the logbook has a column for each species. */
export interface Amount {
  index: number;
  heading: string;
  named: Named | undefined;
  fate: Fate | null;
  /** Null for a column that counts animals. */
  kgPerUnit: number | null;
  /** The column gives the whole catch, so the discards and releases in other columns must be subtracted. */
  isGross: boolean;
}

/** The indexes of a date's column and a time's column. Either column may hold both. */
export interface Moment {
  date?: number;
  time?: number;
}

export interface Columns {
  haul?: number;
  vessel?: number;
  fate?: number;
  unit?: number;
  /** The column of species codes comes before the column of names. */
  species: number[];
  start: Moment;
  end: Moment;
  /** The column of setting times, where `start` is the time of hauling but has only the set's date. */
  setTime?: number;
  amounts: Amount[];
  unread: string[];
}

interface Timed {
  index: number;
  heading: string;
  side: "start" | "end";
  part: "date" | "time";
  of: "set" | "haul" | undefined;
  /** The heading says "date", "start" or "end". A "day" may be a number, and a "tow time" a duration. */
  isPlain: boolean;
}

const WORDS = {
  haul: "haul hauling hauled tow lance virada trait hol hal",
  set: "set setting shot shoot shooting calado operation",
  start: "start started begin began from inicio debut",
  end: "end ended finish finished stop to until fin",
  date: "date day datum fecha dato",
  time: "time datetime timestamp hour hora heure zeit uhrzeit tid",
  species: "species specie spp sp fish especie especies espece especes art arten",
  code: "code fao asfis alpha codigo",
  name: "name common nombre nom",
  count:
    "count counts number numbers no nos num nr n qty quantity pieces pcs individuals animals total catch caught cantidad numero piezas nombre anzahl antall",
  weight: "weight wt mass peso poids gewicht vekt",
  fate: "fate disposition disposal destination utilisation utilization use status outcome destino",
  vessel: "vessel boat ship buque barco navire",
  condition: "alive dead injured",
  gross: "total caught catch",
  filler: "of the in id ref utc gmt local z est estimated live round de",
};
type Topic = keyof typeof WORDS;

const FATE_WORDS: [Fate, string][] = [
  ["retained", "retained retain ret kept keep landed retenido retenida conserve"],
  ["discarded", "discarded discard discards disc returned descartado descarte rejete"],
  ["released", "released release rel escaped liberado relache"],
];
const KG_PER_UNIT = new Map([
  ...["kg", "kgs", "kilo", "kilos", "kilograms"].map((unit) => [unit, 1] as const),
  ...["lb", "lbs", "pounds"].map((unit) => [unit, 0.453_592_37] as const),
  ...["t", "mt", "tonnes", "tons"].map((unit) => [unit, 1000] as const),
]);

export function readColumns(header: readonly string[], above: readonly string[], list: SpeciesList): Columns {
  const columns: Columns = { species: [], start: {}, end: {}, amounts: [], unread: [] };
  const [timed, names]: [Timed[], number[]] = [[], []];
  for (const [index, heading] of headingsOf(header, above, list).entries()) {
    const words = wordsOf(heading.replace(/#|№/g, " no ")).filter(
      (word) => !isOf("filler", word) && !/^\d+$/.test(word),
    );
    const has = (topic: Topic): boolean => words.some((word) => isOf(topic, word));
    const isOnly = (...topics: Topic[]): boolean =>
      words.length > 0 && words.every((word) => isAny(topics, word));
    const of = has("haul") ? "haul" : has("set") ? "set" : undefined;
    // Brackets after a time hold its format or zone.
    const isMoment = wordsOf(heading.replace(/[([].*/, "")).every(
      (word) =>
        /^(\d+|catch)$/.test(word) || isAny(["haul", "set", "start", "end", "date", "time", "filler"], word),
    );
    const amount = amountOf(words, list);
    const fates = new Set(words.filter((word) => word !== "or").map((word) => fateIn([word])));

    if (isMoment && (has("date") || has("time") || has("start") || has("end"))) {
      const part = has("date") && !has("time") ? "date" : "time";
      const isPlain = part === "date" ? !words.includes("day") : has("start") || has("end");
      timed.push({ index, heading, side: has("end") ? "end" : "start", part, of, isPlain });
    } else if (of && isOnly("haul", "set", "count", "name")) {
      if (columns.haul === undefined || of === "haul") columns.haul = index;
    } else if (has("vessel") && isOnly("vessel", "name")) columns.vessel ??= index;
    else if (has("fate") && isOnly("fate", "code", "count", "species")) columns.fate ??= index;
    else if (has("code") && isOnly("species", "code")) columns.species.unshift(index);
    else if (words.join() === "name") names.push(index);
    else if (isOnly("species", "name") && !has("count")) columns.species.push(index);
    else if (/^(units?|uom)$/.test(words.join())) columns.unit = index;
    else if (amount) columns.amounts.push({ ...amount, index, heading });
    else if (fates.size > 1 && !fates.has(undefined)) columns.fate ??= index;
    else if (heading !== "") columns.unread.push(heading);
  }
  // Where each species has its own column, a column "name" holds the vessel's or the skipper's name.
  if (!columns.amounts.some(({ named }) => named)) columns.species.push(...names);

  const [moments, amounts] = [momentsIn(timed), withoutSums(columns)];
  const used = [
    ...Object.values(moments.start),
    ...Object.values(moments.end),
    moments.setTime,
    ...amounts.map(({ index }) => index),
  ];
  const unused = [...timed, ...columns.amounts].filter(({ index }) => !used.includes(index));
  return {
    ...columns,
    ...moments,
    amounts,
    unread: [...columns.unread, ...unused.map(({ heading }) => heading)],
  };
}

/** Each column's heading, prefixed with its group's heading from the row above where that applies. */
function headingsOf(header: readonly string[], above: readonly string[], list: SpeciesList): string[] {
  let group = "";
  return header.map((own, index) => {
    const [words, over] = [wordsOf(own), above[index] ?? ""];
    // A group's heading stands only over its first column. Text in the top left corner may be a title.
    if (over) group = index > 0 || list.find(over) || fateIn(wordsOf(over)) ? over : "";
    else if (words.includes("total")) group = "";
    const isOfTimes = wordsOf(group).every((word) => isAny(["set", "haul", "start", "end"], word));
    const amount = amountOf(words, list);
    const fits = isOfTimes
      ? words.every((word) => isAny(["date", "time", "filler"], word))
      : amount && (!amount.named || fateIn(wordsOf(group)));
    return own === "" ? over : group && fits ? `${group} ${own}` : own;
  });
}

/** Chooses the time columns. Fish come aboard during the haul, so its times are preferred to the set's. */
function momentsIn(timed: readonly Timed[]): Pick<Columns, "start" | "end" | "setTime"> {
  const best = (
    side: Timed["side"],
    part: Timed["part"],
    fits = (_: Timed): boolean => true,
  ): Timed | undefined =>
    timed
      .filter((one) => one.side === side && one.part === part && fits(one))
      .sort(
        (a, b) => Number(a.of === "set") - Number(b.of === "set") || Number(b.isPlain) - Number(a.isPlain),
      )[0];
  const date = best("start", "date");
  const time = best("start", "time", ({ of }) => !(of === "set" && date?.of === "haul"));
  const isOfHaul = (time ?? date)?.of !== "set" && (time !== undefined || date?.of === "haul");
  const [endDate, endTime] = (["date", "time"] as const).map((part) =>
    best("end", part, ({ of }) => !(of === "set" && isOfHaul)),
  );
  return {
    start: { date: date?.index, time: time?.index },
    end: { date: endDate?.index, time: endTime?.index },
    setTime:
      isOfHaul && date?.of !== "haul" ? best("start", "time", ({ of }) => of === "set")?.index : undefined,
  };
}

function amountOf(
  words: readonly string[],
  list: SpeciesList,
): Omit<Amount, "index" | "heading"> | undefined {
  const unit = words.map((word) => KG_PER_UNIT.get(word)).find(Boolean);
  const isWeight = unit !== undefined || words.some((word) => isOf("weight", word));
  const rest = words.filter(
    (word) =>
      !(KG_PER_UNIT.has(word) || fateIn([word]) || isAny(["count", "weight", "condition", "filler"], word)),
  );
  const isBare = rest.every((word) => word === "fish");
  const named = isBare
    ? undefined
    : (list.find(rest.join(" ")) ?? list.find(`${rest.slice(0, -1).join(" ")} (${rest.at(-1)})`));
  const fates = new Set(words.flatMap((word) => fateIn([word]) ?? []));
  // "Discarded or released" heads a column of numbers, but "retained or discarded" a column of words.
  const isOfWords =
    (fates.has("retained") && fates.size > 1) || words.every((word) => isOf("condition", word));
  if (isOfWords || (!isBare && !named)) return undefined;
  const isGross = fates.size === 0 && words.some((word) => isOf("gross", word));
  return { named, fate: fateIn(words) ?? null, kgPerUnit: isWeight ? (unit ?? 1) : null, isGross };
}

/** Drops the columns that total other columns, since they would count each animal twice. */
function withoutSums({ amounts, species }: Columns): Amount[] {
  const own = amounts.filter(({ named }) => (species.length === 0) === (named !== undefined));
  return own.flatMap((amount): Amount[] => {
    const others = own.filter((other) => isAlike(other, amount));
    if (amount.fate !== null) return [amount];
    if (others.some(({ fate }) => fate === "retained")) return [];
    // Beside a column of discards, a column that names no fate holds the retained catch.
    return [
      others.some(({ fate }) => fate !== null)
        ? { ...amount, fate: "retained" }
        : { ...amount, isGross: false },
    ];
  });
}

/** Whether two columns measure the same species in the same way. */
export function isAlike(a: Amount, b: Amount): boolean {
  return (
    a !== b && a.named?.faoCode === b.named?.faoCode && (a.kgPerUnit === null) === (b.kgPerUnit === null)
  );
}

/** The columns that share a species, measure, fate and condition with another, so must have been misread. */
export function twinsIn(amounts: readonly Amount[]): Amount[] {
  const stateOf = ({ fate, heading }: Amount): string =>
    [fate, ...wordsOf(heading).filter((word) => isOf("condition", word))].join();
  return amounts.filter((one) =>
    amounts.some((other) => isAlike(one, other) && stateOf(one) === stateOf(other)),
  );
}

export function unitInKg(unit: string): number | undefined {
  return KG_PER_UNIT.get(unit.toLowerCase());
}

export function fateIn(words: readonly string[]): Fate | undefined {
  return FATE_WORDS.find(([, names]) => words.some((word) => names.split(" ").includes(word)))?.[0];
}

/** Reads a fate as a word, an initial, or a regional code such as RGG or DTS (R is retained, D discarded). */
export function parseFate(cell: string): Fate | undefined {
  const words = wordsOf(cell);
  if (words.includes("not") || words.includes("no")) return undefined;
  const word = words.join("");
  if (/^(unknown|unk|u)$/.test(word)) return "unknown";
  const isCode = /^[A-Z]{3}$/.test(cell) || word.length === 1;
  return (
    fateIn(words) ??
    (isCode ? ({ r: "retained", k: "retained", d: "discarded" } as const)[word.charAt(0)] : undefined)
  );
}

function isOf(topic: Topic, word: string): boolean {
  return WORDS[topic].split(" ").includes(word);
}

function isAny(topics: readonly Topic[], word: string): boolean {
  return topics.some((topic) => isOf(topic, word));
}
