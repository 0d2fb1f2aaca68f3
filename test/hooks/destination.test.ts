import { expect, test } from "vitest";
import { HookDestination } from "../../adapters/hooks/destination.ts";
import { hookSettings } from "../../adapters/hooks/settings.ts";
import { plainLog } from "../../agent/cli/context.ts";
import type { SpooledFile } from "../../agent/uplink/destination.ts";
import { freeTransfer } from "../../agent/uplink/link.ts";
import { put, tempFolder } from "../support/folders.ts";
import { sampleEvent, seedEvents } from "../support/outbox.ts";
import { drain, NEVER, openLedger } from "../uplink/boat.ts";
import { moduleFile, startService } from "./service.ts";

function destinationFor(module: string, data: object = {}) {
  return new HookDestination(
    hookSettings(".").parse({ module, data }),
    tempFolder(),
    plainLog(() => {}),
  );
}

test("a hook destination is given each event's clip and nothing else", async () => {
  const { data, requests, bodies } = await startService();
  const ledger = openLedger();
  const events = seedEvents(ledger, 2, { still: 100, tracks: 100, clip: 3000 });
  await drain(ledger, {}, { destinations: [destinationFor(moduleFile("jobs.py"), data)] });

  const times = requests.flatMap(({ url }) => /^\/content.*time=(.*)/.exec(url)?.[1] ?? []);
  expect(times.map((time) => `${time}Z`).sort()).toEqual(events.map(({ clip }) => clip?.start));
  expect([bodies("/cameras").length, bodies("/shards").length]).toEqual([1, 2]);
});

test("a refused clip goes on the next try, is paid for once, and is never posted twice", async () => {
  const { data, bodies, refusing } = await startService();
  const destination = destinationFor(moduleFile("jobs.py"), data);
  const path = put(tempFolder(), "clip.mp4", "the clip");
  const clip: SpooledFile = { kind: "clip", event: sampleEvent(0), path, bytes: 8, sha256: "" };
  let paidBytes = 0;
  const adjust = (bytes: number) => {
    paidBytes += bytes;
  };
  const transfer = {
    ...freeTransfer(NEVER),
    sliceBytes: () => 3,
    adjust,
    spend: async (bytes: number) => adjust(bytes),
  };

  refusing.test = (url) => url.startsWith("/content");
  await expect(destination.deliverFile(clip, transfer)).rejects.toThrow("the hook refused the clip");
  refusing.test = () => false;
  await destination.deliverFile(clip, transfer);
  await destination.deliverFile(clip, transfer);
  destination.release();
  expect([bodies("/content"), bodies("/jobs").length, paidBytes]).toEqual([["the clip"], 1, 8]);
});

test("a module that cannot be loaded is blamed on the settings", async () => {
  await expect(destinationFor("absent.py").check(freeTransfer(NEVER))).rejects.toMatchObject({
    blame: "settings",
    message: expect.stringContaining("absent.py cannot be read: it does not exist"),
  });
});
