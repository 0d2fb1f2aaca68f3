import { once } from "node:events";
import { writeFileSync } from "node:fs";
import net from "node:net";
import { expect, onTestFinished, test } from "vitest";
import type { CheckResult } from "../../agent/doctor/check.ts";
import { queuedReport } from "../../agent/ledger/events/reports.ts";
import { Ledger } from "../../agent/ledger/ledger.ts";
import { LiveTrack } from "../../agent/pipeline/voyage/live-track.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import { readTls } from "../../agent/uplink/endpoint.ts";
import { clockSetBy } from "../../scripts/src/faketime.ts";
import { boxSettings, eventually, fakePrograms, operator, runService } from "../service/box.ts";
import { startBroker } from "../support/broker.ts";
import { makeCertificates } from "../support/certificates.ts";
import { launch } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { sampleEvent, seedEvent } from "../support/outbox.ts";
import { startReceiver } from "../support/receiver.ts";
import { startMeddler } from "../uplink/boat.ts";

const DAY_MS = 86_400_000;
const fromNow = (days: number) => isoTime(Date.now() + days * DAY_MS);
const daysOut = (days: number) => expect.closeTo(days * DAY_MS, -6);

/** A machine whose clock is out by `offset`. Whether NTP has set it is never this machine's own answer. */
function machine(offset: string, synchronised = "no") {
  const file = put(tempFolder(), "clock", offset);
  const env = { ...clockSetBy(file), ...fakePrograms({ timedatectl: `echo ${synchronised}` }).env };
  const run = ({ config }: { config: string }, ...args: string[]) =>
    launch([...args, "--config", config], { env }).done;
  const json = async (box: { config: string }, command: string) =>
    JSON.parse((await run(box, command, "--json")).stdout);
  const doctor = async (box: { config: string }) =>
    ((await json(box, "doctor")) as CheckResult[]).find(({ check }) => check === "clock");
  return { env, run, json, doctor, set: (to: string) => writeFileSync(file, to) };
}

async function startGpsd() {
  const server = net.createServer((socket) => {
    const fix = { class: "TPV", mode: 3, time: fromNow(0), lat: 10, lon: 10 };
    socket
      .on("error", () => {})
      .resume()
      .write(`${JSON.stringify(fix)}\n`);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { host: "127.0.0.1", port: (server.address() as net.AddressInfo).port };
}

function inLedger<T>(
  { state }: { state: string },
  work: (ledger: Ledger) => T,
  open = Ledger.openForWriting,
): T {
  const ledger = open(state);
  try {
    return work(ledger);
  } finally {
    ledger.close();
  }
}

test("a box that boots with a dead clock says so, keeps its count, runs no dated command and reports", async () => {
  const broker = await startBroker();
  const person = await operator(broker.url);
  const box = boxSettings({
    uplink: { mqtt: { url: broker.url } },
    voyage: { reportSchedule: "* * * * * *" },
  });
  const first = await runService(box, machine("+0").env);
  await person.command({ id: "1", command: "status" });
  const before = await first.status();
  expect(before.clock).toBeUndefined();
  await first.stop();
  // The box was off for some days, of which a log tells.
  const start = fromNow(3);
  inLedger(box, (ledger) => {
    new LiveTrack(ledger, 0).add({ timeMs: Date.parse(start), lat: 10, lon: 10, speedKnots: null });
    ledger.run("UPDATE schedule SET due_ms = 0");
  });
  await person.send({ id: "late", command: "pause", expires: fromNow(-1) });

  const dead = machine("-240d");
  const second = await runService(box, dead.env);
  expect((await person.resultOf("late")).error).toContain("does not know the time");
  await person.sees({ online: true, paused: [], clock: { state: "unknown", aheadMs: daysOut(-240) } });
  const after = await second.status();
  expect(after.time > before.time).toBe(true);
  expect(after.link.monthBytes).toBeGreaterThan(before.link.monthBytes);
  expect(second.output.stderr).toContain("240 days behind the latest time seen");
  expect((await dead.run(box, "status")).stdout).toMatch(/Clock +it reads .* the time is unknown/);
  const report = (ledger: Ledger) => queuedReport(ledger, start.slice(0, 10));
  await eventually(() => expect(inLedger(box, report, Ledger.openForReading)).toBeDefined());

  dead.set("+0");
  await eventually(async () => expect((await second.status()).clock).toBeUndefined());
  const timely = { id: "2", command: "pause", expires: fromNow(1) };
  expect(await person.command(timely)).toMatchObject({ state: "done" });
});

test("with GPS, a box whose clock is years ahead runs timely commands and refuses expired ones", async () => {
  const broker = await startBroker();
  const person = await operator(broker.url);
  const box = boxSettings({ uplink: { mqtt: { url: broker.url } }, voyage: { gpsd: await startGpsd() } });
  await runService(box, machine("+900d").env);
  await person.sees({ online: true, clock: { state: "wrong", witness: "gps", aheadMs: daysOut(900) } });
  expect((await person.command({ id: "1", command: "pause", expires: fromNow(1) })).state).toBe("done");
  expect((await person.command({ id: "2", command: "pause", expires: fromNow(-1) })).error).toContain(
    "expired at",
  );
});

test("sync takes the time from shore but not from a log-in page, and no wrong clock refills the budget", async () => {
  const shore = await startReceiver();
  let isCaptive = true;
  const url = await startMeddler(shore.https.url, (_, response) => {
    if (isCaptive) response.writeHead(200, { date: new Date(fromNow(500)).toUTCString() }).end("Log in");
    isCaptive = false;
  });
  const box = boxSettings({ uplink: { https: { ...shore.https, url } } });
  const syncs = [];
  for (const [index, offset] of ["-240d", "+700d", "-100d"].entries()) {
    inLedger(box, (ledger) => seedEvent(ledger, sampleEvent(index)));
    syncs.push(await machine(offset).json(box, "sync"));
  }
  expect(syncs.map(({ clock }) => clock)).toMatchObject(
    [-240, 700, -100].map((days) => ({ state: "wrong", witness: "shore", aheadMs: daysOut(days) })),
  );
  const [one, two, three] = syncs.map(({ budget }) => budget.monthBytes);
  expect(two).toBeGreaterThan(one);
  expect(three).toBeGreaterThan(two);
});

test("doctor judges a box that has never run by its witnesses, and claims nothing without one", async () => {
  const lone = boxSettings();
  const withGps = boxSettings({ voyage: { gpsd: await startGpsd() } });
  expect(await machine("+240d").doctor(withGps)).toMatchObject({
    ok: false,
    detail: expect.stringContaining("240 days ahead of the time that GPS gives"),
  });
  expect(await machine("+0").doctor(lone)).toMatchObject({
    ok: true,
    detail: expect.stringContaining("no GPS, NTP or shore has confirmed"),
  });
  expect((await machine("+0", "yes").doctor(lone))?.detail).toContain("NTP agrees");
});

test("doctor asks shore the time, and names the clock where shore's certificate is not valid yet", async () => {
  const { ca, server } = makeCertificates();
  const shore = await startReceiver({ tls: readTls(server) });
  const box = boxSettings({ uplink: { https: { ...shore.https, ca } } });
  expect((await machine("+5h").doctor(box))?.detail).toContain("5 hours ahead of the time that shore gives");
  const findings: CheckResult[] = await machine("-1h").json(box, "doctor");
  const faults = findings.filter(({ ok }) => !ok).map(({ check, detail }) => `${check}: ${detail}`);
  expect(faults).toEqual([
    expect.stringMatching(/^clock: /),
    expect.stringMatching(
      /^destination: .*not valid yet; this box's clock, which reads .* is probably behind/,
    ),
  ]);
});
