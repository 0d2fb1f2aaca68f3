// What each column of a logbook holds, going by its heading.
import type { Fate } from "../../protocol/event.ts";
import type { Named, SpeciesList } from "../../protocol/review/species.ts";
import { wordsOf } from "../logs/columns.ts";

/** A column of numbers: of the row's species, or in a logbook with a column for each, of its own. */
export interface Amount {
  index: number;
  named: Named | undefined;
  fate: Fate | null;
  /** Null where it counts animals. */
  kgPerUnit: number | null;
}

/** A date, a time of day, or both in one. */
export interface Moment {
  date?: number;
  time?: number;
}

export interface Columns {
  haul?: number;
  vessel?: number;
  fate?: number;
  /** The code's comes before the name's. */
  species: number[];
  start: Moment;
  end: Moment;
  amounts: Amount[];
  unread: string[];
}

const WORDS = {
  haul: "haul hauls hauling hauled tow lance virada trait hol hal",
  set: "set sets setting shot shoot shooting calado operation",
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

export function unitInKg(unit: string): number | undefined {
  return KG_PER_UNIT.get(unit.toLowerCase());
}

function isOf(topic: Topic, word: string): boolean {
  return WORDS[topic].split(" ").includes(word);
}

function fateIn(words: readonly string[]): Fate | undefined {
  return FATE_WORDS.find(([, names]) => words.some((word) => names.split(" ").includes(word)))?.[0];
}

/** A word, its initial, or a regional code such as RGG or DTS, whose first letter says kept or discarded. */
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

export function readColumns(header: readonly string[], above: readonly string[], list: SpeciesList): Columns {
  const columns: Columns = { species: [], start: {}, end: {}, amounts: [], unread: [] };
  const moments: { index: number; side: "start" | "end"; part: "date" | "time"; isOfSet: boolean }[] = [];
  const hauls: { index: number; isOfSet: boolean }[] = [];
  let group = "";
  for (const [index, own] of header.entries()) {
    // A heading that spans several columns stands only over the first of them.
    group = above[index] || group;
    const isGrouped = list.find(group)?.species && amountOf(wordsOf(own), list)?.named === undefined;
    const heading =
      isGrouped && amountOf(wordsOf(own), list) ? `${group} ${own}` : own || (above[index] ?? "");
    const words = wordsOf(heading.replace(/#|№/g, " no ")).filter(
      (word) => !isOf("filler", word) && !/^\d+$/.test(word),
    );
    const has = (topic: Topic): boolean => words.some((word) => isOf(topic, word));
    const isOnly = (...topics: Topic[]): boolean =>
      words.length > 0 && words.every((word) => topics.some((topic) => isOf(topic, word)));
    const isOfSet = has("set") && !has("haul");
    // Brackets after a time hold its format or zone.
    const isMoment = wordsOf(heading.replace(/[([].*/, "")).every(
      (word) =>
        /^\d+$/.test(word) ||
        (["haul", "set", "start", "end", "date", "time", "filler"] as const).some((topic) =>
          isOf(topic, word),
        ) ||
        word === "catch",
    );
    const amount = amountOf(words, list);

    if (isMoment && (has("date") || has("time") || has("start") || has("end")))
      moments.push({
        index,
        side: has("end") ? "end" : "start",
        part: has("date") && !has("time") ? "date" : "time",
        isOfSet,
      });
    else if ((has("haul") || has("set")) && isOnly("haul", "set", "count", "name"))
      hauls.push({ index, isOfSet });
    else if (has("vessel") && isOnly("vessel", "name")) columns.vessel ??= index;
    else if (has("fate") && isOnly("fate", "code", "count", "species")) columns.fate ??= index;
    else if (has("code") && isOnly("species", "code")) columns.species.unshift(index);
    else if (isOnly("species", "name")) columns.species.push(index);
    else if (amount) columns.amounts.push({ ...amount, index });
    else if (
      new Set(words.map((word) => fateIn([word]))).size > 1 &&
      words.every((word) => word === "or" || fateIn([word]))
    )
      columns.fate ??= index;
    else if (heading !== "") columns.unread.push(heading);
  }

  // Fish come aboard during the haul, so its times are better than the set's.
  const best = <T extends { isOfSet: boolean }>(found: T[]): T | undefined =>
    found.find(({ isOfSet }) => !isOfSet) ?? found[0];
  columns.haul = best(hauls)?.index;
  const startsWithHaul = moments.some(
    ({ side, part, isOfSet }) => side === "start" && part === "time" && !isOfSet,
  );
  for (const side of ["start", "end"] as const) {
    for (const part of ["date", "time"] as const) {
      const fitting = moments.filter((one) => one.side === side && one.part === part);
      columns[side][part] = best(
        fitting.filter(({ isOfSet }) => !(isOfSet && side === "end" && startsWithHaul)),
      )?.index;
    }
  }
  return { ...columns, amounts: withoutSums(columns) };
}

function amountOf(words: readonly string[], list: SpeciesList): Omit<Amount, "index"> | undefined {
  const unit = words.map((word) => KG_PER_UNIT.get(word)).find(Boolean);
  const isWeight = unit !== undefined || words.some((word) => isOf("weight", word));
  const rest = words.filter(
    (word) =>
      !(
        KG_PER_UNIT.has(word) ||
        fateIn([word]) ||
        (["count", "weight", "filler"] as const).some((topic) => isOf(topic, word))
      ),
  );
  const isBare = rest.every((word) => word === "fish");
  const named = isBare
    ? undefined
    : (list.find(rest.join(" ")) ?? list.find(`${rest.slice(0, -1).join(" ")} (${rest.at(-1)})`));
  const fates = new Set(words.flatMap((word) => fateIn([word]) ?? []));
  // Discarded and released go into one column of numbers, but "retained or discarded" heads one of words.
  if (words.length === 0 || (!isBare && !named) || (fates.has("retained") && fates.size > 1))
    return undefined;
  return { named, fate: fateIn(words) ?? null, kgPerUnit: isWeight ? (unit ?? 1) : null };
}

/** A column that adds up others would count each animal twice. */
function withoutSums({ amounts, species }: Columns): Amount[] {
  const isWide = species.length === 0;
  const own = amounts.filter(({ named }) => isWide === (named !== undefined));
  const isAlike = (a: Amount, b: Amount): boolean =>
    a.named?.faoCode === b.named?.faoCode && (a.kgPerUnit === null) === (b.kgPerUnit === null);
  return own.flatMap((amount) => {
    const others = own.filter((other) => other !== amount && isAlike(other, amount));
    if (amount.fate !== null) return [amount];
    if (others.some(({ fate }) => fate === "retained")) return [];
    // Beside a column of discards, a plain one is of what was kept.
    return [others.some(({ fate }) => fate !== null) ? { ...amount, fate: "retained" as const } : amount];
  });
}
