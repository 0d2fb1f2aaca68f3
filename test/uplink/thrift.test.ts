import { describe, expect, test, vi } from "vitest";
import type { Usage } from "../../agent/ledger/outbox/link.ts";
import { requestFiles } from "../../agent/ledger/outbox/outbox.ts";
import { advance } from "../../agent/uplink/link/budget.ts";
import { parseDefaultRoute } from "../../agent/uplink/link/default-route.ts";
import { Link } from "../../agent/uplink/link/link.ts";
import { anyWindowOpen } from "../../agent/uplink/link/windows.ts";
import { uplinkSettings } from "../../agent/uplink/settings.ts";
import { tempFolder } from "../support/folders.ts";
import { sampleEvent, seedEvent, seedEvents } from "../support/outbox.ts";
import { startProxy } from "../support/proxy.ts";
import { arrivedFiles, startReceiver } from "../support/receiver.ts";
import { drain, keepRunning, notingDestination, openLedger, PATIENTLY, uplinkFor } from "./boat.ts";

const ALL_FILES = { still: 10, tracks: 10, preview: 10, clip: 10 };
const at = (time: string) => ({ now: () => Date.parse(time) });

describe("profiles", () => {
  test.each([
    ["satellite", ["event", "still"]],
    ["cellular", ["event", "still", "tracks", "preview"]],
    ["broadband", ["event", "still", "tracks", "preview", "clip"]],
  ])("%s sends %j, while a folder gets everything", async (profile, kinds) => {
    const ledger = openLedger();
    seedEvents(ledger, 1, ALL_FILES);
    const { got, destinations } = notingDestination();
    const status = await drain(ledger, { profile }, { destinations });
    expect(got).toEqual(kinds.map((kind) => `${kind} event-0`));
    expect(status.destinations).toMatchObject([{ unsentItems: 0 }]);
    expect((await drain(ledger, { profile, folder: tempFolder() })).destinations).toMatchObject([
      { sentItems: 5 },
    ]);
  });

  test("a command beats the route, which beats the settings, and it outlasts a restart", async () => {
    const ledger = openLedger();
    const settings = { profile: "satellite", profiles: { broadband: { interfaces: ["eth0", "wl*"] } } };
    const onRoute = (name?: string) => uplinkFor(ledger, settings, { routeInterface: () => name });
    const profileOn = async (name?: string) => (await onRoute(name)).status().profile;
    expect(await Promise.all(["wlan0", "eth0", "eth01", undefined].map(profileOn))).toEqual([
      "broadband",
      "broadband",
      "satellite",
      "satellite",
    ]);
    const uplink = await onRoute();
    uplink.chooseProfile("cellular");
    expect(await profileOn("eth0")).toBe("cellular");
    uplink.chooseProfile(null);
    expect(await profileOn("eth0")).toBe("broadband");
    expect(() => uplink.chooseProfile("pigeon")).toThrow(
      /no link profile "pigeon". Choose one of broadband, /,
    );
  });

  test("files that a person asked for go on any profile, first of their kinds", async () => {
    const ledger = openLedger();
    requestFiles(ledger, "event-1");
    seedEvents(ledger, 2, { still: 10, preview: 10, clip: 10 });
    const { got, destinations } = notingDestination();
    await drain(ledger, { profile: "satellite" }, { destinations });
    expect(got.slice(2)).toEqual(["still event-1", "still event-0", "clip event-1"]);

    requestFiles(ledger, "event-0");
    const spent = { profile: "satellite", profiles: { satellite: { dailyBytes: 100 } } };
    expect((await drain(ledger, spent, { destinations })).destinations).toMatchObject([
      { unsentItems: 1, problem: "the daily budget of the satellite profile is used up" },
    ]);
  });

  test("the default route is the one that is up with the lowest metric", () => {
    const table = [
      "Iface\tDestination\tGateway \tFlags\tRefCnt\tUse\tMetric\tMask\t\tMTU\tWindow\tIRTT",
      "ppp0\t00000000\t00000000\t0001\t0\t0\t700\t00000000\t0\t0\t0",
      "eth0\t0001A8C0\t00000000\t0001\t0\t0\t0\t00FFFFFF\t0\t0\t0",
      "usb0\t00000000\t0102A8C0\t0002\t0\t0\t10\t00000000\t0\t0\t0",
      "wlan0\t00000000\t0100A8C0\t0003\t0\t0\t600\t00000000\t0\t0\t0",
    ];
    expect(parseDefaultRoute(table.join("\n"))).toBe("wlan0");
    expect(parseDefaultRoute(`${table[0]}\n`)).toBeUndefined();
  });

  test("leaving port stops a clip under way, and it goes on when broadband is back", async () => {
    const ledger = openLedger();
    seedEvents(ledger, 1, { clip: 10 });
    let attempts = 0;
    const { got, destinations } = notingDestination(
      () => ++attempts === 1 && uplink.chooseProfile("satellite"),
    );
    const uplink = await uplinkFor(ledger, {}, { destinations });
    keepRunning(uplink);
    await expect
      .poll(() => uplink.status().kept, PATIENTLY)
      .toMatchObject([{ kind: "clip", reason: "profile" }]);
    expect(got).toEqual(["event event-0"]);
    uplink.chooseProfile("broadband");
    await expect.poll(() => got, PATIENTLY).toContain("clip event-0");
  });

  test("nothing goes while paused", async () => {
    const ledger = openLedger();
    seedEvents(ledger, 1, { clip: 10 });
    let attempts = 0;
    const { got, destinations } = notingDestination(() => ++attempts === 1 && uplink.setPaused(true));
    const uplink = await uplinkFor(ledger, {}, { destinations });
    keepRunning(uplink);
    await expect.poll(() => uplink.status().paused, PATIENTLY).toBe(true);
    expect(got).toEqual(["event event-0"]);
    uplink.setPaused(false);
    await expect.poll(() => got, PATIENTLY).toContain("clip event-0");
  });
});

describe("windows", () => {
  const windows = [{ start: "30 23 * * 3", minutes: 60 }];

  test.each([
    ["2025-03-26T23:29:59Z", false],
    ["2025-03-26T23:30:00Z", true],
    ["2025-03-27T00:29:59Z", true],
    ["2025-03-27T00:30:00Z", false],
    ["2025-03-27T23:45:00Z", false],
  ])("an hour from 23:30 UTC on Wednesdays: at %s, open is %s", (time, open) => {
    expect(anyWindowOpen(windows, Date.parse(time))).toBe(open);
  });

  test("outside a window nothing goes, unless a person insists", async () => {
    const ledger = openLedger();
    seedEvents(ledger, 1);
    const settings = { profiles: { broadband: { windows } } };
    const parts = { ...notingDestination(), ...at("2025-03-26T12:00Z") };
    expect((await drain(ledger, settings, parts)).destinations).toMatchObject([
      { unsentItems: 1, problem: "no upload window of the broadband profile is open" },
    ]);
    await drain(ledger, settings, { ...parts, ignoreWindows: true });
    expect(parts.got).toEqual(["event event-0"]);
  });
});

describe("budgets", () => {
  test("a clip larger than a day's budget goes over several days, and leaves room for events", async () => {
    const [receiver, ledger] = [await startReceiver(), openLedger()];
    const { url, traffic, isIdle } = await startProxy(receiver.https.url);
    const settings = { https: { ...receiver.https, url }, profiles: { broadband: { dailyBytes: "200 kB" } } };
    seedEvent(ledger, sampleEvent(0), { clip: 300_000 });

    const { destinations } = await drain(ledger, settings, at("2025-03-26T08:00Z"));
    expect(destinations[0]?.problem).toBe("the daily budget of the broadband profile is used up");
    seedEvent(ledger, sampleEvent(1));
    await drain(ledger, settings, at("2025-03-26T20:00Z"));
    expect((await receiver.events()).map(arrivedFiles)).toEqual([[], []]);
    expect(traffic.sentBytes + traffic.receivedBytes).toBeLessThan(200_000);

    await drain(ledger, settings, at("2025-03-27T00:01Z"));
    expect((await receiver.events()).map(arrivedFiles)).toEqual([["clip"], []]);
    await expect.poll(isIdle, PATIENTLY).toBe(true);
  });

  test("a spent monthly budget survives restarts and clock jumps, and ends with the month", async () => {
    const ledger = openLedger();
    seedEvents(ledger, 2, { clip: 85_000 });
    const { got, destinations } = notingDestination();
    const clipsBy = async (time: string) => {
      await drain(
        ledger,
        { profiles: { broadband: { monthlyBytes: 100_000 } } },
        { destinations, ...at(time) },
      );
      return got.filter((item) => item.startsWith("clip")).length;
    };
    for (const time of ["2025-03-26", "1970-01-01", "2025-03-27", "2106-02-07", "2025-03-28"]) {
      expect(await clipsBy(time), time).toBe(1);
    }
    expect(await clipsBy("2025-04-01")).toBe(2);
  });

  test("on a full disk, bytes are counted in memory and saved once there is room", () => {
    const ledger = openLedger();
    const newLink = () => new Link(ledger, uplinkSettings(".").parse({}), at("2025-03-26T12:00Z"));
    const link = newLink();
    vi.spyOn(ledger, "run").mockImplementationOnce(() => {
      throw Object.assign(new Error("database or disk is full"), { code: "SQLITE_FULL" });
    });
    link.count(100);
    expect(link.usage.dayBytes).toBe(100);
    link.count(20);
    expect(newLink().usage.dayBytes).toBe(120);
  });

  test.each([
    ["later that day", ["2025-03-26T23:59Z"], 5, 9],
    ["the next day", ["2025-03-27T00:00Z"], 0, 9],
    ["after a winter laid up", ["2026-03-26T12:00Z"], 0, 0],
    ["back over midnight and on again", ["2025-03-25T23:00Z", "2025-03-26T13:00Z"], 5, 9],
    ["booted in 1970 and then set", ["1970-01-01T00:01Z", "2025-03-26T13:00Z"], 5, 9],
    ["booted in 1970 the next week and then set", ["1970-01-01T00:01Z", "2025-04-02T13:00Z"], 0, 0],
    ["a day in 1970, never set", ["1970-01-01T00:01Z", "1970-01-02T00:01Z"], 0, 9],
    ["two years ahead and back", ["2027-03-26T12:00Z", "2025-03-26T13:00Z"], 5, 9],
    ["two years ahead and back, the next day", ["2027-03-26T12:00Z", "2025-03-27T13:00Z"], 0, 9],
    [
      "two years ahead at every boot",
      ["2027-03-26T12:00Z", "2025-03-26T13:00Z", "2027-03-26T14:00Z", "2025-03-26T15:00Z"],
      5,
      9,
    ],
    ["two years ahead and back, a week on", ["2027-03-26", "2025-03-26T13:00Z", "2025-04-02"], 0, 0],
    ["eight months back and on again", ["2024-07-26T12:00Z", "2025-03-26T13:00Z"], 5, 9],
    ["decades ahead and back", ["2044-11-09T12:00Z", "2025-03-26T13:00Z"], 5, 9],
    [
      "decades ahead and back, the next day",
      ["2044-11-09T12:00Z", "2025-03-26T13:00Z", "2025-03-27T01:00Z"],
      0,
      9,
    ],
  ])("counts from noon on 26 March, %s", (_, times, dayBytes, monthBytes) => {
    const noon = Date.parse("2025-03-26T12:00Z");
    const start: Usage = { dayBytes: 5, monthBytes: 9, atMs: noon };
    const end = times.reduce((usage, time) => advance(usage, Date.parse(time)), start);
    expect(end).toMatchObject({ dayBytes, monthBytes });
  });
});

test("the rate cap is never ahead by more than a second's worth", async () => {
  const [receiver, ledger] = [await startReceiver(), openLedger()];
  seedEvents(ledger, 1, { clip: 150_000 });
  const startMs = performance.now();
  let mostAheadBytes = 0;
  const { url } = await startProxy(receiver.https.url, {
    onSegment(_, sentBytes) {
      mostAheadBytes = Math.max(mostAheadBytes, sentBytes - (performance.now() - startMs) * 50);
    },
  });
  await drain(ledger, {
    https: { ...receiver.https, url },
    profiles: { broadband: { kilobitsPerSecond: 400 } },
  });
  expect((await receiver.events()).flatMap(arrivedFiles)).toEqual(["clip"]);
  expect(mostAheadBytes).toBeLessThan(52_000);
});
