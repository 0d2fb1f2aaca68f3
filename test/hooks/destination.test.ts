import { expect, test } from "vitest";
import { HookDestination } from "../../adapters/hooks/destination.ts";
import { hookSettings } from "../../adapters/hooks/settings.ts";
import { plainLog } from "../../agent/cli/wiring/process.ts";
import type { VerifiedFile } from "../../agent/uplink/destination.ts";
import { freeTransfer } from "../../agent/uplink/link/link.ts";
import { deckwatch } from "../support/cli.ts";
import { put, settingsFile, tempFolder } from "../support/folders.ts";
import { sampleEvent, seededState } from "../support/outbox.ts";
import { NEVER } from "../uplink/boat.ts";
import { moduleFile, startService } from "./service.ts";

function destinationFor(module: string, data: object = {}) {
  return new HookDestination(
    hookSettings(".").parse({ module, data }),
    tempFolder(),
    plainLog(() => {}),
  );
}

test("sync gives a hook each event's clip and nothing else", async () => {
  const { data, requests, bodies } = await startService();
  const { state, events } = seededState(2, { still: 100, tracks: 100, clip: 3000 });
  const config = settingsFile({ state, hook: { module: moduleFile("jobs.py"), data } });
  const { code, stderr } = await deckwatch("sync", "--config", config);
  expect(code, stderr).toBe(0);

  const times = requests.flatMap(({ url }) => /^\/content.*time=(.*)/.exec(url)?.[1] ?? []);
  expect(times.map((time) => `${time}Z`).sort()).toEqual(events.map(({ clip }) => clip?.start));
  expect([bodies("/cameras").length, bodies("/shards").length]).toEqual([1, 2]);
});

test("a refused clip goes on the next try, is paid for once, and is never posted twice", async () => {
  const { data, bodies, refusing } = await startService();
  const destination = destinationFor(moduleFile("jobs.py"), data);
  const path = put(tempFolder(), "clip.mp4", "the clip");
  const clip: VerifiedFile = { kind: "clip", event: sampleEvent(0), path, bytes: 8, sha256: "" };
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
