// Whether the review page's orders help, on photographs of fish: scripts/bench suggestions

import { existsSync, readFileSync, writeFileSync } from "node:fs";
import os from "node:os";
import path from "node:path";
import { printTable } from "../../../agent/cli/output.ts";
import { Ffmpeg } from "../../../agent/media/ffmpeg.ts";
import { ffmpegSettings } from "../../../agent/media/settings.ts";
import { mean } from "../../../agent/platform/collections.ts";
import { UsageError } from "../../../agent/platform/errors.ts";
import { sha256OfJson } from "../../../agent/protocol/chain.ts";
import { Embedder } from "../../../agent/review/embedder.ts";
import { readDataset } from "../../../agent/teaching/sources/dataset.ts";
import { lookAlikes, oddOnesFirst, type Seen, suggest } from "../../../shore/review/teaching/ranking.ts";

/** How many of each species wait. Which species is the common one changes from trial to trial. */
const WAITING = [28, 28, 20, 14, 10, 8, 6, 4, 3, 3];
const HELD_OUT = 8;
/** As the page gives them. */
const ROUNDS = [12, 12, 6];
const TRIALS = 200;
const CACHE = path.join(os.tmpdir(), "deckwatch-bench-embeddings.json");

/** Every third species, from the second. The ranking's weights were chosen on those from the first. */
async function embedPhotos(): Promise<void> {
  const data = process.env.DECKWATCH_FIELD_DATA;
  if (!data)
    throw new UsageError(
      "Set DECKWATCH_FIELD_DATA to the folder of real footage; see docs/development/working.md.",
    );
  const { classes, training } = readDataset(path.join(data, "fish-photos"));
  const embedder = new Embedder(() => new Ffmpeg(ffmpegSettings.parse({})));
  const [species, startedMs] = [[] as object[][], performance.now()];
  for (const kind of classes.filter((_, index) => index % 3 === 1)) {
    const photos = training.flatMap(({ file, boxes: [first] }) =>
      first?.name === kind ? { file, ...first } : [],
    );
    const seen = [];
    for (const { file, box } of photos.slice(0, HELD_OUT + Math.max(...WAITING)))
      seen.push({ id: path.basename(file), kind, embedding: [...((await embedder.embed(file, box)) ?? [])] });
    species.push(seen);
  }
  await embedder.close();
  console.error(`${Math.round((performance.now() - startedMs) / species.flat().length)} ms a crop.`);
  writeFileSync(CACHE, JSON.stringify(species));
}

function shuffled<T>(items: readonly T[], ...seed: number[]): T[] {
  const keyed = items.map((item, index) => ({ item, key: sha256OfJson([seed, index]) }));
  return keyed.sort((a, b) => a.key.localeCompare(b.key)).map(({ item }) => item);
}

/** The share of the `count` nearest that are of its species. */
function agreement(one: Seen, among: readonly Seen[], count: number): number {
  const nearest = lookAlikes(one, among).slice(1, count + 1);
  return mean(nearest.map(({ id }) => Number(among.find((other) => other.id === id)?.kind === one.kind)));
}

/** How well the nearest example names what was held out, as a share of the catch and as a mean over species. */
async function trial(species: Seen[][], seed: number, choose: typeof suggest): Promise<number[]> {
  const dealt = shuffled(species, seed).map((photos, index) => shuffled(photos, seed, index));
  let waiting = shuffled(
    dealt.flatMap((photos, index) => photos.slice(HELD_OUT).slice(0, WAITING[index])),
    seed,
  );
  const reviewed: Seen[] = [];
  for (const count of ROUNDS) {
    const ids = new Set((await choose(waiting, reviewed, count)).map(({ id }) => id));
    reviewed.push(...waiting.filter(({ id }) => ids.has(id)));
    waiting = waiting.filter(({ id }) => !ids.has(id));
  }
  const right = dealt.map((photos) =>
    mean(photos.slice(0, HELD_OUT).map((one) => agreement(one, reviewed, 1))),
  );
  const ofCatch = mean(right.map((share, index) => share * (WAITING[index] ?? 0))) / mean(WAITING);
  return [ofCatch, mean(right), new Set(reviewed.map(({ kind }) => kind)).size];
}

/** Whether a fish that is named as another species comes first among ten right examples of that. */
async function isSpotted(species: Seen[][], seed: number): Promise<boolean> {
  const dealt = shuffled(species, seed).map((photos, index) => shuffled(photos, seed, index));
  const [own = [], ...others] = dealt.map((photos) => photos.slice(0, 10));
  const wrong = { ...(dealt[1]?.[10] as Seen), kind: own[0]?.kind ?? "" };
  return (await oddOnesFirst([...own, wrong], others.flat()))[0]?.id === wrong.id;
}

if (!existsSync(CACHE)) await embedPhotos();
const species: Seen[][] = JSON.parse(readFileSync(CACHE, "utf8"), (name, value) =>
  name === "embedding" ? Float32Array.from(value) : value,
);
const seeds = Array.from({ length: TRIALS }, (_, seed) => seed);
const orders: Record<string, typeof suggest> = {
  random: async (waiting, _, count) => waiting.slice(0, count),
  suggested: suggest,
};
const rows = Object.entries(orders).map(async ([name, choose]) => {
  const trials = await Promise.all(seeds.map((seed) => trial(species, seed, choose)));
  return [name, ...[0, 1, 2].map((at) => mean(trials.map((figures) => figures[at] ?? 0)).toFixed(3))];
});
printTable([
  ["ORDER", "RIGHT, OF THE CATCH", "RIGHT, BY SPECIES", "SPECIES MET"],
  ...(await Promise.all(rows)),
]);
const all = species.flat();
const alike = mean(
  all.map((one) =>
    agreement(
      one,
      all.filter((other) => other !== one),
      10,
    ),
  ),
);
console.log(`Of the ten nearest look-alikes, ${alike.toFixed(3)} are of the same species.`);
const spotted = await Promise.all(seeds.map((seed) => isSpotted(species, seed)));
console.log(`A wrong example comes first in ${mean(spotted.map(Number))} of trials.`);
