// What four quiet cameras put on a satellite link in a day: scripts/bench link [https | mqtt | both] [HOURS]
// The service and the receiver are the real ones. Their clocks are put forward a minute whenever they are idle.
import { execFileSync } from "node:child_process";
import { randomBytes, randomInt } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import net, { type AddressInfo } from "node:net";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { spawnChild } from "../../../agent/platform/children.ts";
import { type Status, statusSchema } from "../../../agent/protocol/status.ts";
import { askService } from "../../../agent/service/commands/control.ts";
import { drawVideo } from "../drawn-video.ts";
import { clockSetBy } from "../faketime.ts";
import { LocalServer } from "../local-server.ts";
import { DECKWATCH, freePort, outputOf, startBroker } from "../local-shore.ts";

const TARGET = { bytes: 250_000, countError: 0.15 };
const VESSEL = "bench";
const CAMERAS = ["DECK", "RAIL", "STERN", "HOLD"];
const MINUTES_A_RECORDING = 5;
/** A recording's entry in the chain does not grow with its length, so the files are short. */
const RECORDING_SECONDS = 1;
const QUIET_MS = 25;
/** Putting the clock forward while the box waits for an answer would make it give up, and send again. */
const ANSWER_MS = 3000;

const [route = "both", hours = "24"] = process.argv.slice(2);
const folder = mkdtempSync(path.join(os.tmpdir(), "deckwatch-bench-"));
const inFolder = (name: string): string => path.join(folder, name);
const [state, data, video] = [inFolder("state"), inFolder("shore"), inFolder("video")];
const [cert, key] = [inFolder("cert.pem"), inFolder("key.pem")];
const wire = { bytes: 0, busyUntilMs: 0 };

/** A TCP proxy that counts what passes either way. Gives its port. */
async function meter(port: number): Promise<number> {
  const server = net.createServer({ noDelay: true }, (near) => {
    const far = net.connect({ port, host: "127.0.0.1", noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      from.on("error", () => to.destroy()).pipe(to);
      from.on("data", (block) => {
        wire.bytes += block.length;
        wire.busyUntilMs = performance.now() + (from === near ? ANSWER_MS : QUIET_MS);
      });
    }
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return (server.address() as AddressInfo).port;
}

// From the start of a month, whose count then holds it all.
const startMs = Date.UTC(new Date().getUTCFullYear(), new Date().getUTCMonth() + 1);

function setClock(minute: number): void {
  writeFileSync(inFolder("next"), `+${Math.round((startMs - Date.now()) / 1000) + minute * 60}`);
  renameSync(inFolder("next"), inFolder("clock"));
}

/** A `free` box of its own gives each copy another size and hash. */
function record(footage: Buffer, index: number): void {
  for (const camera of CAMERAS) {
    const box = randomBytes(randomInt(100, 50_000));
    box.writeUInt32BE(box.length);
    box.write("free", 4);
    const name = `${camera}-trip-${startMs / 1000 + index * RECORDING_SECONDS}.mp4`;
    writeFileSync(path.join(video, name), Buffer.concat([footage, box]));
  }
}

/** Asking also wakes the service, which then sees what time it is. */
async function untilIdle(recordings: number): Promise<Status> {
  for (;;) {
    const result = await askService(state, { id: "bench", command: "status" }, AbortSignal.timeout(120_000));
    await sleep(QUIET_MS);
    const status = statusSchema.safeParse(result?.status).data;
    const source = status?.sources[0];
    const isDone = source?.recordings === recordings && source.pending === 0 && status?.state === "idle";
    const isConnected = route === "https" || result?.broker !== undefined;
    if (isDone && isConnected && performance.now() > wire.busyUntilMs) return status;
    if (source && source.recordings < recordings)
      await askService(state, { id: "bench", command: "rescan" }, AbortSignal.timeout(120_000));
    await sleep(isDone ? QUIET_MS : 500);
  }
}

async function simulate(config: string, env: NodeJS.ProcessEnv): Promise<Status> {
  await drawVideo(inFolder("quiet.mp4"), { seconds: RECORDING_SECONDS, filters: "scale=320:180" });
  const footage = readFileSync(inFolder("quiet.mp4"));
  const service = spawnChild(process.execPath, [DECKWATCH, "run", "--config", config], {
    env,
    stdio: ["ignore", "ignore", "inherit"],
  });
  const ended = once(service, "close");
  try {
    let [status, rounds] = [await untilIdle(0), 0];
    for (let minute = 1; minute <= Number(hours) * 60; minute++) {
      setClock(minute);
      status = await untilIdle(rounds * CAMERAS.length);
      if (minute % MINUTES_A_RECORDING !== 0) continue;
      record(footage, rounds++);
      status = await untilIdle(rounds * CAMERAS.length);
      if (minute % 60 === 0)
        console.error(`Hour ${minute / 60}: ${wire.bytes} bytes, ${status.link.monthBytes} counted.`);
    }
    return status;
  } finally {
    service.kill();
    await ended;
  }
}

// Its handshake is about the size of one with a public authority's chain.
const request =
  "req -x509 -nodes -days 90 -newkey rsa:4096 -subj /CN=shore -addext subjectAltName=IP:127.0.0.1";
execFileSync("openssl", [...request.split(" "), "-out", cert, "-keyout", key], { stdio: "ignore" });
mkdirSync(video);
setClock(0);
const env = {
  PATH: process.env.PATH,
  ...clockSetBy(inFolder("clock")),
  FAKETIME_DONT_FAKE_MONOTONIC: "0",
  FAKETIME_NO_CACHE: "1",
};
const [plainPort, mqttsPort, httpsPort] = [await freePort(), await freePort(), await freePort()];
const broker = await startBroker(folder, plainPort, [
  `listener ${mqttsPort} 127.0.0.1`,
  `certfile ${cert}`,
  `keyfile ${key}`,
]);
const token = (await outputOf("shore", "add-vessel", VESSEL, "--data", data)).trim();
const serve = [
  "shore",
  "serve",
  "--data",
  data,
  "--port",
  `${httpsPort}`,
  "--tls-cert",
  cert,
  "--tls-key",
  key,
];
const receiver = new LocalServer(
  [process.execPath, DECKWATCH, ...serve, "--mqtt", broker.url],
  /^Listening on/m,
  { env },
);
try {
  await receiver.start();
  const uplink = {
    profile: "satellite",
    ...(route !== "mqtt" && {
      https: { url: `https://127.0.0.1:${await meter(httpsPort)}`, token, ca: cert },
    }),
    ...(route !== "https" && {
      mqtt: { url: `mqtts://127.0.0.1:${await meter(mqttsPort)}`, ca: cert, packChain: true },
    }),
  };
  const sources = { folders: [video], settleSeconds: 0, hungSeconds: 3600 };
  const config = inFolder("deckwatch.yaml");
  writeFileSync(
    config,
    JSON.stringify({ vessel: VESSEL, state, detector: { model: "quick" }, workers: 1, sources, uplink }),
  );
  const end = await simulate(config, env);
  const { link, backlog } = statusSchema.parse(
    JSON.parse(await outputOf("status", "--config", config, "--json")),
  );
  const countError = link.monthBytes / wire.bytes - 1;
  console.log(
    `${route}: ${end.sources[0]?.recordings} recordings in ${hours} hours put ${wire.bytes} bytes on the wire (target ${TARGET.bytes} a day). ` +
      `The budget counted ${link.monthBytes}, which is ${(100 * countError).toFixed(1)}% off. Still on board: ${JSON.stringify(backlog)}.`,
  );
  const isMet = wire.bytes < (TARGET.bytes * Number(hours)) / 24 && Math.abs(countError) < TARGET.countError;
  process.exitCode = isMet ? 0 : 1;
} finally {
  await Promise.all([receiver.stop(), broker.stop()]);
  rmSync(folder, { recursive: true });
}
