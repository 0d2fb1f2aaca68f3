import { expect, test } from "vitest";
import { kindOf, lookAlikes, oddOnesFirst, type Seen, suggest } from "../../shore/review/teaching/ranking.ts";

const REJECTED = kindOf({ review: "rejected", species: "tuna", faoCode: null });
const UNNAMED = kindOf({ review: "confirmed", species: null, faoCode: null });
const LOOKS = "abcdefgh";

/** Each letter is a look of its own, so "aab" is mostly a and partly b. */
function seen(looks: string, kind = UNNAMED, id = looks): Seen {
  const shares = [...LOOKS].map((letter) => looks.split(letter).length - 1);
  return { id, kind, embedding: Float32Array.from(shares, (share) => share / Math.hypot(...shares)) };
}

function several(count: number, looks: string, kind = UNNAMED): Seen[] {
  return Array.from({ length: count }, (_, index) => seen(looks, kind, `${looks} ${kind} ${index}`));
}

const unseen = (kind = UNNAMED): Seen => ({ id: "unseen", kind, embedding: undefined });
const looksOf = (ranked: { id: string }[]) => ranked.map(({ id }) => id.split(" ")[0]);

test("with nothing reviewed, suggestions are one of each look, the commonest first", async () => {
  const waiting = [...several(2, "c"), ...several(20, "a"), seen("d"), ...several(5, "b"), unseen()];
  const suggested = await suggest(waiting, [], 4);
  expect(looksOf(suggested)).toEqual(["a", "b", "c", "d"]);
  expect(suggested.map(({ reason }) => reason)).toEqual([
    "Unlike anything reviewed; typical of 19 more",
    "Unlike anything reviewed; typical of 4 more",
    "Unlike anything reviewed; typical of 1 more",
    "Unlike anything reviewed",
  ]);
});

test("of catches that are alike, the most typical is suggested", async () => {
  expect(looksOf(await suggest([seen("aab"), seen("aac"), seen("a"), seen("aad")], [], 1))).toEqual(["a"]);
});

test("one new look goes before any number of catches like those that are reviewed", async () => {
  expect(looksOf(await suggest([...several(50, "a"), seen("b")], several(10, "a", "tuna"), 1))).toEqual([
    "b",
  ]);
});

test("of catches equally far from the examples, those in doubt come first, and then those of a scarce species", async () => {
  const examples = [
    ...several(10, "a", "tuna"),
    ...several(10, "b", "shark"),
    ...several(10, "c", REJECTED),
    ...several(9, "d", "opah"),
  ];
  const reasonsFor = async (...looks: string[]) =>
    (
      await suggest(
        looks.map((one) => seen(one)),
        examples,
        9,
      )
    ).map(({ reason }) => reason);
  expect(await reasonsFor("ae", "df", "bc")).toEqual([
    "Between shark and what was rejected",
    "Like opah, which is short of examples",
    "Only partly like tuna",
  ]);
  expect(await reasonsFor("aae")).toEqual(["Like tuna"]);
  expect(await reasonsFor("ab")).toEqual(["Between tuna and shark"]);
});

test("an unidentified fish is at odds with what was rejected, and with no species", async () => {
  const [tuna, floats] = [several(10, "a", "tuna"), several(3, "c", REJECTED)];
  const examples = [...tuna, ...several(3, "b"), ...floats];
  expect((await suggest([seen("ab")], examples, 1))[0]?.reason).toBe("Only partly like tuna");
  expect(
    (await oddOnesFirst([seen("a"), seen("c"), ...several(3, "b")], [...tuna, ...floats])).slice(0, 2),
  ).toEqual([{ id: "c", reason: "Looks more like what was rejected" }, { id: "a" }]);
});

test("wrongly named examples come first, even two that are alike, and none is left out", async () => {
  const tuna = [unseen("tuna"), ...several(4, "a", "tuna"), seen("aac", "tuna"), ...several(2, "b", "tuna")];
  const ranked = await oddOnesFirst(tuna, several(3, "b", "shark"));
  expect(looksOf(ranked)).toEqual(["b", "b", "aac", "a", "a", "a", "a", "unseen"]);
  expect(ranked.flatMap(({ reason }) => reason ?? [])).toEqual(Array(2).fill("Looks more like shark"));
});

test("a species' only example is called odd only if it is really like another", async () => {
  const reasonFor = async (looks: string) =>
    (await oddOnesFirst([seen(looks, "opah")], several(3, "a", "tuna")))[0]?.reason;
  expect([await reasonFor("abbb"), await reasonFor("aaab")]).toEqual([undefined, "Looks more like tuna"]);
});

test("look-alikes follow the chosen catch, nearest first, and there are none without its embedding", () => {
  expect(lookAlikes(seen("a"), [seen("b"), seen("ab"), unseen(), seen("aab")])).toEqual([
    { id: "a", reason: "The one you chose" },
    { id: "aab", reason: "Likeness 0.89" },
    { id: "ab", reason: "Likeness 0.71" },
    { id: "b", reason: "Likeness 0.00" },
  ]);
  expect(lookAlikes(unseen(), [seen("a")])).toEqual([]);
});
