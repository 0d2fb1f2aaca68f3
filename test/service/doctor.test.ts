import path from "node:path";
import { expect, test } from "vitest";
import { settingsSchema } from "../../agent/cli/wiring/settings.ts";
import type { CheckResult } from "../../agent/doctor/check.ts";
import { checkFfmpeg } from "../../agent/doctor/ffmpeg.ts";
import { findProgram } from "../../agent/platform/children.ts";
import { freePort } from "../../scripts/src/local-shore.ts";
import { startBroker } from "../support/broker.ts";
import { deckwatch, launch } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { startProxy } from "../support/proxy.ts";
import { startReceiver } from "../support/receiver.ts";
import { boxSettings, eventually, fakePrograms, runService } from "./box.ts";

test("a sound box passes every check", async () => {
  const [broker, shore] = [await startBroker(), await startReceiver()];
  const folder = path.dirname(put(tempFolder(), "notes.txt", ""));
  const uplink = { mqtt: { url: broker.url }, https: shore.https };
  const { config } = boxSettings({ sources: { folders: [folder] }, uplink });
  const { code, stdout } = await deckwatch("doctor", "--config", config);
  const checks = [
    "ffmpeg",
    "model",
    "ledger",
    "disk",
    "clock",
    "drives",
    "source",
    "destination",
    "destination",
  ];
  expect(
    stdout
      .trim()
      .split("\n")
      .map((line) => line.split(/ +/, 2)),
  ).toEqual(checks.map((check) => ["ok", check]));
  expect(code).toBe(0);
});

test("beside the service, it makes no connection of its own to the broker", async () => {
  const proxy = await startProxy((await startBroker()).url);
  const box = boxSettings({ uplink: { mqtt: { url: proxy.url } } });
  const service = await runService(box);
  await eventually(async () => expect(await service.ask({ command: "status" })).toHaveProperty("broker"));
  const { stdout } = await deckwatch("doctor", "--config", box.config);
  expect(stdout).toMatch(/ok +destination .* is connected to the service: it takes messages/);
  expect(proxy.traffic.connections).toBe(1);
});

test("each fault is named with its remedy, and no secret is shown", async () => {
  const shore = await startReceiver();
  const { config } = boxSettings({
    ffmpeg: { path: "no-such-ffmpeg" },
    detector: { model: "no-such-model.yaml" },
    disk: { minFreeBytes: "9000 TB" },
    sources: { folders: [path.join(tempFolder(), "unmounted")] },
    uplink: {
      mqtt: { url: `mqtt://127.0.0.1:${await freePort()}` },
      https: { ...shore.https, token: "hunter2" },
    },
  });
  const clock = put(tempFolder(), "clock.cjs", "Date.now = () => 60_000;");
  const { code, stdout } = await launch(["doctor", "--config", config, "--json"], {
    env: { NODE_OPTIONS: `--require ${clock}` },
  }).done;
  const faults = (JSON.parse(stdout) as CheckResult[]).filter(({ ok, remedy }) => !ok && remedy);
  expect(faults.map(({ check, detail }) => `${check}: ${detail}`)).toEqual(
    [
      /^ffmpeg: no-such-ffmpeg/,
      /^model: .*no-such-model/,
      /^disk: .*floor/,
      /^clock: .*1970/,
      /^source: .*unmounted/,
      /^destination: mqtt:/,
      /^destination: http:.*token/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect([code, stdout.includes("hunter2")]).toEqual([1, false]);
});

test.each([
  ["as it is", "", /probes, samples, cuts and blurs/],
  ["that cannot copy or encode a clip", "*clip.mp4*) exit 1", /could not cut a clip/],
  ["that cannot blur", "*stencil*) exit 1", /could not blur a still/],
  [
    "whose times are wrong, without an error",
    `*test.mp4) exec ${findProgram("ffmpeg")} -f lavfi -i color=d=1.2 test.mp4`,
    /could not probe a test video: it is 1200 ms long, not 2400/,
  ],
  [
    "whose pictures are wrong, without an error",
    `*test.mp4) exec ${findProgram("ffmpeg")} -f lavfi -i color=gray:d=2.4:r=10 test.mp4`,
    /could not sample a test video: it gave the picture at 1200 ms/,
  ],
])("a test video is taken through an ffmpeg %s", async (_name, flaw, detail) => {
  const script = `case "$*" in ${flaw || "never) "};; esac; exec ${findProgram("ffmpeg")} "$@"`;
  const ffmpeg = { path: path.join(fakePrograms({ ffmpeg: script }).folder, "ffmpeg") };
  const settings = settingsSchema(".").parse({ ffmpeg, privacy: { blur: true } });
  expect(await checkFfmpeg(settings, new AbortController().signal)).toMatchObject({
    ok: flaw === "",
    detail: expect.stringMatching(detail),
  });
});
