import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { linesOf } from "../../agent/protocol/record.ts";
import { standingJudgements } from "../../agent/protocol/review/entries.ts";
import { markOf, placeMarks } from "../../agent/protocol/review/marks.ts";
import { usualSpecies } from "../../agent/protocol/review/species.ts";
import { storeMessages } from "../../shore/receiving/messages.ts";
import { undo } from "../../shore/record/acts.ts";
import { listCatches } from "../../shore/record/catches.ts";
import { historyOf, unmatchedOf } from "../../shore/record/history.ts";
import { addCatch, judge, merge, split } from "../../shore/record/judging.ts";
import { precisionByLabel } from "../../shore/review/queries/verdicts.ts";
import { deckwatch, deckwatchJson } from "../support/cli.ts";
import { SETUPS } from "../support/fleet.ts";
import { put, tempFolder } from "../support/folders.ts";
import { VESSEL } from "../support/receiver.ts";
import { at, caught, replaced, startRecord, withdrawn, ZERO_MS } from "./samples.ts";

const logOf = async ({ database }, vessel = VESSEL) =>
  (
    await database
      .selectFrom("review_log")
      .select("body")
      .where("vessel", "=", vessel)
      .orderBy("at_ms")
      .execute()
  ).map(({ body }) => JSON.parse(body));

describe.each(SETUPS)("on $name", ({ newEnvironment }) => {
  const start = async () => startRecord(await newEnvironment());

  test("a judgement keeps to its footage when a corrected clock gives its id to another catch", async () => {
    const { receive, author, record, events } = await start();
    const [first, second] = [caught("A", 10), caught("A", 20)];
    await receive([first, second]);
    await judge(author, [first.id], { species: "YFT" });
    await judge(author, [second.id], { state: "rejected" });
    await receive([
      caught("A", 10, { clock: 10, revision: 2 }),
      caught("A", 20, { clock: 10 }),
      ...withdrawn([first]),
    ]);
    expect(await record()).toEqual(["20 A YFT retained corrected", "30 A ? retained rejected"]);
    expect((await events()).map(({ verdict }) => [verdict.state, verdict.faoCode])).toEqual([
      ["confirmed", "YFT"],
      ["rejected", undefined],
    ]);
  });

  test("a new analysis keeps what was confirmed, shows what it lost, and passes nothing to a neighbour", async () => {
    const { receive, author, record, database } = await start();
    const old = [caught("A", 10), caught("A", 50), caught("A", 52), caught("A", 90), caught("A", 299.5)];
    await receive(old);
    await judge(author, [old[0].id, old[3].id, old[4].id], {});
    await judge(author, [old[1].id], { state: "rejected" });
    const analysis = "second";
    await receive([
      caught("A", 11, { analysis, fate: "unknown" }),
      caught("A", 52, { analysis }),
      caught("A", 300.5, { analysis }),
      ...replaced(old),
    ]);
    expect(await record()).toEqual([
      "11 A ? retained confirmed",
      "50 - ? retained rejected unmatched",
      "52 A ? retained unreviewed",
      "90 - ? retained confirmed unmatched",
      "300.5 A ? retained confirmed",
    ]);
    expect((await unmatchedOf(database, VESSEL)).map(({ judgement }) => judgement)).toEqual([
      "rejected",
      "confirmed: unidentified, retained",
    ]);
    await judge(author, [old[3].id, old[2].id], { species: "SWO" });
    expect((await record()).slice(2, 4)).toEqual([
      "52 A SWO retained corrected",
      "90 - SWO retained corrected unmatched",
    ]);
  });

  test("two views that were judged as one stay one when only one camera's clock is corrected", async () => {
    const { receive, author, record, lines } = await start();
    const [a, b] = [caught("A", 10), caught("B", 11, { score: 0.5 })];
    await receive([a, b]);
    await judge(author, [b.id], { species: "BET" });
    await receive([caught("A", 10, { clock: 86_400 }), ...withdrawn([a])]);
    expect(await record()).toEqual(["86410 AB BET retained corrected"]);
    expect((await lines())[0].note).toContain("moved its views apart by 86400 s");
  });

  test("a missed catch is added beside a found one, and is not counted twice once the model finds it", async () => {
    const { receive, author, record } = await start();
    const old = [caught("A", 10)];
    await receive(old);
    await addCatch(author, { camera: "A", timeMs: ZERO_MS + 12_000 }, { species: "BSH", fate: "released" });
    expect(await record()).toEqual(["10 A ? retained unreviewed", "12 - BSH released added"]);
    await receive([
      caught("A", 10, { analysis: "second" }),
      caught("A", 12.5, { analysis: "second" }),
      ...replaced(old),
    ]);
    expect(await record()).toEqual(["10 A ? retained unreviewed", "12.5 A BSH released added"]);
    await expect(addCatch(author, { camera: "B", timeMs: ZERO_MS }, {})).rejects.toThrow(
      "no recording from B",
    );
  });

  test("catches are split and merged, and each act can be undone", async () => {
    const { receive, author, record, database } = await start();
    const [a, b, later] = [caught("A", 10), caught("B", 11, { fate: "discarded" }), caught("A", 30)];
    await receive([a, b, later]);
    const parted = await split(author, a.id);
    expect(await record()).toEqual([
      "10 A ? retained corrected",
      "11 B ? discarded corrected",
      "30 A ? retained unreviewed",
    ]);
    await undo(author, parted);
    await judge(author, [later.id], { species: "YFT", lengthCm: 120 });
    const merged = await merge(author, [a.id, later.id]);
    expect(await record()).toEqual(["10 AAB YFT retained corrected"]);
    await undo(author, merged);
    await split(author, later.id);
    expect((await record()).sort()).toEqual([
      "10 AB ? unknown unreviewed",
      "30 - YFT retained added",
      "30 A YFT retained corrected",
    ]);
    await expect(merge(author, [a.id, b.id])).rejects.toThrow("two different catches");
    expect(
      (await historyOf(database, VESSEL)).find(({ change }) => change.includes("yellowfin")),
    ).toMatchObject({
      ...{ by: "reviewer-1", subject: `catch on A at ${at(30)}`, undone: false },
      change: "species unidentified to yellowfin tuna, length 120 cm",
    });
  });

  test("every spelling is one species, and naming a fish is no error of the model's", async () => {
    const { receive, author, record, database } = await start();
    const named = { species: { label: "Yellowfin", score: 0.9 } };
    const all = [
      caught("A", 10),
      caught("A", 20),
      caught("A", 30),
      caught("A", 40, named),
      caught("A", 50, named),
    ];
    await receive(all);
    for (const [index, species] of ["YFT", "yft", " Yellowfin", "yellowfin tuna", "BET"].entries())
      await judge(author, [all[index].id], { species });
    expect((await record()).map((line) => line.split(" ").slice(2).join(" "))).toEqual([
      ...Array(3).fill("YFT retained corrected"),
      "YFT retained confirmed",
      "BET retained corrected",
    ]);
    expect(await precisionByLabel(database)).toMatchObject([{ confirmed: 4, relabelled: 1 }]);
    await expect(judge(author, [all[0].id], { species: "yellowfn" })).rejects.toThrow(
      "Is it YFT (yellowfin tuna)",
    );
  });

  test("a sighting's verdict follows its footage too, and is listed once nothing matches it", async () => {
    const { receive, author, events, database } = await start();
    const seen = (fields) =>
      caught("A", 10, { kind: "sighting", label: "person", time: undefined, ...fields });
    await receive([seen({})]);
    await judge(author, [seen({}).id], { species: "deckhand" });
    await receive([...withdrawn([seen({})]), seen({ clock: 3600 })]);
    expect(await events()).toMatchObject([{ start: at(3608), verdict: { label: "deckhand" } }]);
    await receive(withdrawn([seen({ clock: 3600 })]));
    expect(await unmatchedOf(database, VESSEL)).toMatchObject([
      { kind: "sighting", judgement: "confirmed: deckhand" },
    ]);
  });

  test("a box's entries count in any order and however often they come, but never against one made ashore", async () => {
    const [box, shore] = [await startRecord(), await start()];
    const all = [caught("A", 10), caught("A", 20), caught("A", 30)];
    await Promise.all([box.receive(all), shore.receive(all.slice(0, 1))]);
    const [ashore] = await judge(shore.author, [all[0].id], { species: "OCS" });
    await judge(box.author, [all[0].id, all[1].id], { state: "rejected" });
    await undo(box.author, await judge(box.author, [all[2].id], { species: "YFT" }));
    const forged = { type: "undo", id: "forged", by: "anyone", at: at(1e8), entries: [ashore] };
    const messages = [...(await logOf(box)), forged].toReversed().map((body) => ({ kind: "review", body }));
    await storeMessages(shore.database, VESSEL, [...messages, ...messages]);
    await shore.receive(all);
    expect(await shore.record()).toEqual([
      "10 A OCS retained corrected",
      "20 A ? retained rejected",
      "30 A ? retained unreviewed",
    ]);
    expect((await shore.lines())[1].reviewedBy).toBe("reviewer-1 (on the box)");
  });

  test("reviewers who judge one catch at once each leave their change", async () => {
    const { receive, author, lines } = await start();
    const one = caught("A", 10);
    await receive([one]);
    await Promise.all(
      [{ species: "YFT" }, { count: 3 }, { fate: "released" }].map((change) =>
        judge(author, [one.id], change),
      ),
    );
    expect(await lines()).toMatchObject([{ faoCode: "YFT", count: 3, fate: "released" }]);
  });
});

test("a later analysis does not count again what was added, split off or confirmed on another camera", async () => {
  const { receive, author, record } = await startRecord();
  const old = [caught("A", 10), caught("A", 40)];
  await receive(old);
  await split(author, old[0].id);
  await addCatch(author, { camera: "A", timeMs: ZERO_MS + 25_000 }, { fate: "retained" });
  await judge(author, [old[1].id], {});
  const found = [
    ["A", 10],
    ["A", 10.6],
    ["B", 25],
    ["B", 41],
  ];
  await receive([
    ...found.map(([camera, second]) => caught(camera, second, { analysis: "second" })),
    ...replaced(old),
  ]);
  expect(await record()).toEqual([
    "10 A ? retained corrected",
    "10.6 A ? retained added",
    "25 B ? retained added",
    "41 B ? retained confirmed",
  ]);
});

test("views that were judged apart become one, with its name, once their clocks agree", async () => {
  const { receive, author, record } = await startRecord();
  const [a, b] = [caught("A", 10), caught("B", 10, { clock: 60, score: 0.5 })];
  await receive([a, b]);
  await judge(author, [a.id], { species: "YFT" });
  await judge(author, [b.id], {});
  await receive([...withdrawn([b]), caught("B", 10, { score: 0.5 })]);
  expect(await record()).toEqual(["10 AB YFT retained corrected"]);
});

test("splitting and merging keep the count, a remark restores nothing, and only the last word can be undone", async () => {
  const { receive, author, lines } = await startRecord();
  const [a, b, other] = [caught("A", 10), caught("B", 10), caught("A", 30)];
  await receive([a, b, other]);
  const counted = await judge(author, [a.id], { count: 5, species: "YFT" });
  await split(author, a.id);
  await judge(author, [other.id], { species: "BSH" });
  await judge(author, [other.id], { state: "rejected" });
  await judge(author, [other.id], { comment: "a rope" });
  expect(await lines()).toMatchObject([
    { count: 4 },
    { count: 1 },
    { review: "rejected", comment: "a rope" },
  ]);
  await expect(undo(author, counted)).rejects.toThrow("has judged that again since");
  await merge(author, [other.id, a.id]);
  expect(await lines()).toMatchObject([{ count: 4, faoCode: "YFT" }, { count: 1 }]);
});

test("the stored record is the one worked out whole, whatever happens and in whatever order", async () => {
  const { database, receive } = await startRecord();
  let runs = 0;
  const pick = fc.nat(1000);
  const step = fc.tuple(
    fc.constantFrom("judge", "reject", "split", "merge", "add", "undo", "clock", "reanalyse"),
    pick,
    pick,
  );
  const footage = fc.uniqueArray(
    fc.tuple(fc.constantFrom("A", "B"), fc.constantFrom(10, 11, 14, 130, 260, 299, 301, 9000)),
    { minLength: 2, selector: String },
  );
  await fc.assert(
    fc.asyncProperty(footage, fc.array(step, { maxLength: 10 }), async (spots, steps) => {
      const author = { database, vessel: `run-${runs++}`, by: "reviewer-1" };
      const [clocks, acts, revisions] = [{ A: 0, B: 0 }, [], new Map()];
      let [standing, analysis] = [[], "a0"];
      async function publish(next, ending, seed) {
        const gone = standing
          .filter(({ id }) => !next.some((one) => one.id === id))
          .map((event) => ({ ...event, ...ending }));
        for (const event of seed % 2 ? [...gone, ...next] : [...next, ...gone]) {
          revisions.set(event.id, (revisions.get(event.id) ?? 0) + 1);
          await receive([{ ...event, revision: revisions.get(event.id) }], author.vessel);
        }
        standing = next;
      }
      const found = (skip = -1, by = 0) =>
        spots
          .filter((_, index) => index !== skip)
          .map(([camera, second]) => caught(camera, second + by, { clock: clocks[camera], analysis }));
      async function stored() {
        const lines = [];
        for await (const line of listCatches(database, author)) lines.push(line);
        return lines;
      }
      await publish(found(), {}, 0);
      for (const [action, first, second] of steps) {
        const ids = (await stored()).map(({ id }) => id);
        const [one, other] = [ids[first % ids.length], ids[second % ids.length]];
        const near = standing[first % standing.length];
        if (action === "judge") acts.push(await judge(author, [one], { count: second + 1 }));
        if (action === "reject") acts.push(await judge(author, [one], { state: "rejected" }));
        if (action === "split") acts.push(await split(author, one));
        if (action === "merge" && one !== other) acts.push(await merge(author, [one, other]));
        if (action === "add")
          acts.push(
            (await addCatch(author, { camera: near.camera, timeMs: Date.parse(near.time) + 1500 }, {}))
              .entries,
          );
        if (action === "undo" && acts.length > 0) await undo(author, acts.pop());
        if (action === "clock") clocks[first % 2 ? "A" : "B"] = [2, 200, 50_000][second % 3];
        if (action === "clock") await publish(found(), { withdrawn: true }, second);
        if (action === "reanalyse") analysis += "x";
        if (action === "reanalyse")
          await publish(found(first % spots.length, 0.3), { replacedBy: analysis }, second);
      }
      const judgements = standingJudgements(await logOf({ database }, author.vessel));
      const marks = [
        ...new Map(judgements.flatMap((one) => one.marks).map((mark) => [mark.id, mark])).values(),
      ];
      const whole = linesOf(standing, {
        judgements,
        places: placeMarks(marks, standing, () => undefined),
        species: usualSpecies,
      });
      const gist = ({ id, time, review, count, views }) =>
        [id, time, review, count, views.map((view) => view.id)].join();
      expect((await stored()).map(gist).sort()).toEqual(whole.map(({ line }) => gist(line)).sort());
    }),
    { numRuns: 60 },
  );
});

test("a judgement does not pass to another camera in the same file", () => {
  const first = caught("A", 10);
  const second = { ...first, id: "other", camera: "A_stream2" };
  const eventFor = (events: (typeof first)[]) =>
    [...placeMarks([markOf(second, [])], events, () => undefined).values()][0]?.eventId;
  expect([eventFor([first]), eventFor([first, { ...second, camera: "bow_stream2" }])]).toEqual([
    null,
    "other",
  ]);
});

test("the commands judge, add, list and undo, and say what is wrong", async () => {
  const { receive, data, record } = await startRecord();
  const [one, two] = [caught("A", 10), caught("A", 20)];
  await receive([one, two]);
  await receive([two], "example-2");
  const as = ["--data", data, "--as", "script"];
  const details = [
    "--species",
    "bigeye",
    "--fate",
    "released",
    "--count",
    "2",
    "--length",
    "98.5",
    "--condition",
    "alive",
    "--comment",
    "=tagged",
  ];
  expect(await deckwatchJson("shore", "judge", one.id, ...as, ...details)).toMatchObject({
    ...{ id: one.id, vessel: VESSEL, species: "bigeye tuna", faoCode: "BET", fate: "released", count: 2 },
    ...{ lengthCm: 98.5, condition: "alive", comment: "=tagged", review: "corrected", reviewedBy: "script" },
  });
  const refusals = {
    "Say which with --vessel": ["judge", two.id],
    "There is no catch or event nothing": ["judge", "nothing"],
    "not in the list of species": ["judge", one.id, "--species", "kraken"],
    "a count is 1 or more": ["judge", one.id, "--count", "0"],
    "cannot be used with": ["judge", one.id, "--reject", "--fate", "retained"],
  };
  for (const [cause, args] of Object.entries(refusals))
    expect(await deckwatch("shore", ...args, ...as)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(cause),
    });
  const ours = [...as, "--vessel", VESSEL];
  const { entries } = await deckwatchJson("shore", "judge", two.id, "--reject", ...ours);
  await deckwatch("shore", "undo", entries[0], ...ours);
  await deckwatch("shore", "add-catch", "--camera", "A", "--time", at(15), "--fate", "retained", ...ours);
  expect(await record()).toEqual([
    "10 A BET released corrected",
    "15 - ? retained added",
    "20 A ? retained unreviewed",
  ]);
});

test("a programme's species can be chosen, and rename what is in the record", async () => {
  const { receive, data, author, lines } = await startRecord();
  const [one, two] = [caught("A", 10), caught("A", 20, { species: { label: "Bangus", score: 0.9 } })];
  await receive([one, two]);
  const folder = tempFolder();
  put(
    folder,
    "species.csv",
    "Our list\n3A_CODE;English_name;Local name;Protected\nMIL;Milkfish;Bangus;\nYFT;Ahi;;yes\n",
  );
  const load = (text: string) =>
    deckwatch("shore", "programme", put(folder, "programme.yaml", text), "--data", data);
  expect(await load("species: species.csv\nprotected: [blue shark]")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/Protected +YFT .*BSH/),
  });
  await judge(author, [one.id], { species: "yellowfin" });
  expect(await lines()).toMatchObject([
    { species: "Ahi", faoCode: "YFT" },
    { species: "Milkfish", faoCode: "MIL" },
  ]);
  expect((await load("protected: [kraken]")).stderr).toContain('"kraken" is not in the list');
  expect((await load("weights: { mismach: 1 }")).stderr).toContain('line 1: unknown key "weights.mismach"');
});
