import { rmSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { appendEntry } from "../../agent/ledger/chain/chain.ts";
import { entryOfEvent } from "../../agent/ledger/events/events.ts";
import { queueReviewEntries, reviewFile } from "../../agent/ledger/events/review-log.ts";
import { Ledger } from "../../agent/ledger/ledger.ts";
import { Mirror } from "../../agent/review/mirror.ts";
import { withReviewStore } from "../../agent/review/store.ts";
import { judge } from "../../shore/record/judging.ts";
import { describeVessel } from "../../shore/review/queries/fleet.ts";
import { listEvents } from "../../shore/store/events.ts";
import { tempFolder } from "../support/folders.ts";
import { sampleEvent, seedEvent } from "../support/outbox.ts";

function newLedger() {
  const ledger = Ledger.openForWriting(tempFolder());
  onTestFinished(() => ledger.close());
  const publish = (index: number) =>
    appendEntry(ledger, entryOfEvent(seedEvent(ledger, sampleEvent(index))), true);
  return { ledger, publish };
}

/** Starts as `review` does. Gives how many events that copied, and what the store then holds. */
function start(ledger: Ledger, state = ledger.stateFolder, vessel = "example-1") {
  return withReviewStore(state, async (store) => {
    let copied = 0;
    await Mirror.start(ledger, store.database, vessel, (events) => {
      copied = events;
    });
    // The store makes this folder once more, later, and must not find it gone with the test's.
    await sleep(50);
    const held = [];
    for await (const { id, verdict } of listEvents(store, { vessel }))
      held.push([id, verdict?.state].join(" ").trim());
    return { copied, held, evidence: (await describeVessel(store.database, vessel)).evidence.state };
  });
}

const reject = (ledger: Ledger, id: string) =>
  withReviewStore(ledger.stateFolder, ({ database }) =>
    judge({ database, vessel: "example-1", by: "dock-1" }, [id], { state: "rejected" }),
  );

test("a later start copies only what is new, under any name, and starts afresh on another ledger", async () => {
  const { ledger, publish } = newLedger();
  for (const index of [0, 1]) publish(index);
  expect(await start(ledger)).toMatchObject({ copied: 2 });
  await reject(ledger, "event-1");
  publish(2);
  expect(await start(ledger, undefined, "renamed")).toMatchObject({
    copied: 1,
    held: ["event-0", "event-1 rejected", "event-2"],
  });
  const other = newLedger();
  for (const index of [1, 5, 6, 7]) other.publish(index);
  expect((await start(other.ledger, ledger.stateFolder)).held).toEqual([
    "event-1 rejected",
    "event-5",
    "event-6",
    "event-7",
  ]);
});

test("what has been queued for shore comes back if the page's database is lost", async () => {
  const { ledger, publish } = newLedger();
  publish(0);
  await start(ledger);
  await reject(ledger, "event-0");
  expect([queueReviewEntries(ledger), queueReviewEntries(ledger)]).toEqual([true, false]);
  rmSync(reviewFile(ledger.stateFolder));
  expect((await start(ledger)).held).toEqual(["event-0 rejected"]);
});

test("the evidence is not called intact while an event is unsigned", async () => {
  const { ledger, publish } = newLedger();
  publish(0);
  const unsigned = seedEvent(ledger, sampleEvent(1));
  expect((await start(ledger)).evidence).toBe("incomplete");
  appendEntry(ledger, entryOfEvent(unsigned), true);
  expect((await start(ledger)).evidence).toBe("sound");
});
