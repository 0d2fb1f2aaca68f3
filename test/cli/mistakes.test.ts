import { mkdirSync } from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { checkedListing, type Filter, type Searched } from "../../agent/cli/listing/filters.ts";
import { searchedAshore } from "../../agent/cli/shore/store.ts";
import { contentsOf, folderMeant } from "../../agent/cli/wiring/ledger.ts";
import { loadSettings, settingsSchema } from "../../agent/cli/wiring/settings.ts";
import { Ledger } from "../../agent/ledger/ledger.ts";
import { rememberAnalysis } from "../../agent/ledger/recordings/analyses.ts";
import { privateLabelsOf } from "../../agent/pipeline/clips/privacy-settings.ts";
import { unmatchedSettings } from "../../agent/pipeline/unmatched-settings.ts";
import { didYouMean } from "../../agent/platform/spelling.ts";
import { resolveRules } from "../../agent/vision/selection/rules.ts";
import { deckwatch } from "../support/cli.ts";
import { SETUPS } from "../support/fleet.ts";
import { put, tempFolder } from "../support/folders.ts";
import { sampleEvent, seedEvent } from "../support/outbox.ts";
import { startReceiver, VESSEL } from "../support/receiver.ts";

const folder = tempFolder();
const state = path.join(folder, "trip-state");
const dayMs = (day: number) => Date.UTC(2025, 2, day);

beforeAll(() => {
  const ledger = Ledger.openForWriting(state);
  const detector = { general: { labels: [{ label: "fish" }, { label: "person" }] } };
  rememberAnalysis(ledger, { id: "5be1c0ffee12", model: "deck", settings: { detector } }, 0);
  seedEvent(ledger, sampleEvent(1));
  ledger.close();
});

/** What is said of a listing that finds nothing. */
async function warningsOf(filter: Filter, searched?: Searched) {
  const ledger = Ledger.openForReading(state);
  const stderr = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => ledger.close());
  try {
    await checkedListing(filter, searched ?? contentsOf(ledger), () => 0);
    return stderr.mock.calls.join("\n");
  } finally {
    stderr.mockRestore();
  }
}

test.each([
  ["Fish", "fish"],
  ["fsih", "fish"],
  ["cam01", "cam1"],
  ["fault", "camera-fault"],
  ["cam3", undefined],
  ["bird", undefined],
])("%s was probably meant to be %s", (written, meant) => {
  expect(didYouMean(written, ["fish", "cam1", "cam2", "camera-fault"])).toBe(
    meant ? ` Did you mean "${meant}"?` : "",
  );
});

describe("a filter", () => {
  test.each<[Filter, RegExp]>([
    [{ kind: "crossings" }, /Did you mean "crossing"/],
    [{ kind: "fish" }, /use --label/],
    [{ kind: "haul" }, /The kinds are: sighting/],
    [{ sinceMs: dayMs(27), untilMs: dayMs(26) }, /lies before --since/],
  ])("that is certainly wrong is refused: %j", async (filter, message) => {
    await expect(warningsOf(filter)).rejects.toThrow(message);
  });

  test.each<[Filter, RegExp]>([
    [{ label: "Fish" }, /Did you mean "fish"/],
    [{ label: "bird" }, /No label "bird".*fish, person/],
    [{ label: "gap" }, /use --kind/],
    [{ label: "tuna" }, /It is a species/],
    [{ species: "yelowfin tuna" }, /Did you mean "Yellowfin tuna"/i],
    [{ camera: "Deck" }, /Did you mean "deck"/],
    [{ analysis: "5be1" }, /Did you mean "5be1c0ffee12"/],
    [{ sinceMs: dayMs(26), untilMs: dayMs(26) }, /give the next day/],
    [{ sinceMs: dayMs(27) }, /runs from 2025-03-26T00:01/],
    [{ untilMs: dayMs(26) }, /Nothing was recorded before/],
  ])("that may be right is warned of: %j", async (filter, message) => {
    expect(await warningsOf(filter)).toMatch(message);
  });

  test.each<Filter>([
    { label: "fish", camera: "deck", kind: "catch" },
    { label: "frozen", analysis: "all" },
    { species: "YFT", sinceMs: dayMs(26), untilMs: dayMs(27) },
  ])("that is a fair question gets no word: %j", async (filter) => {
    expect(await warningsOf(filter)).toBe("");
  });

  test.for(SETUPS)("ashore is held against its vessel's events: $name", async (setup) => {
    const { store, https } = await startReceiver({ environment: await setup.newEnvironment() });
    const ashore = (filter: Filter) => warningsOf(filter, searchedAshore(store.database, filter.vessel));
    expect(await ashore({})).toMatch(/Nothing has arrived/);
    await fetch(`${https.url}/v1/messages`, {
      method: "POST",
      headers: { authorization: `Bearer ${https.token}`, "content-type": "application/json" },
      body: JSON.stringify({ messages: [{ kind: "event", body: sampleEvent(1) }] }),
    });
    expect(await ashore({ vessel: "example1" })).toMatch(`Did you mean "${VESSEL}"`);
    expect(await ashore({ vessel: VESSEL, label: "persons", camera: "dekc" })).toMatch(
      /"deck".*\n.*"person"/,
    );
    expect(await ashore({ kind: "transshipment", species: "x", analysis: "y" })).toMatch(
      /No kind.*\n.*\n.*"y"/,
    );
    expect(await ashore({ vessel: VESSEL, sinceMs: dayMs(27) })).toMatch(/to 2025-03-26T00:01:09/);
    await expect(ashore({ kind: "catches" })).rejects.toThrow('Did you mean "catch"');
  });
});

describe("a folder that holds nothing", () => {
  test("is traced to the one beside, in or above it, or to the other flag", () => {
    const data = path.dirname(put(folder, "ashore/shore-data/shore.sqlite", ""));
    mkdirSync(path.join(data, "files"));
    for (const given of ["ashore/shore_data", "ashore", "ashore/shore-data/files"])
      expect(folderMeant("--data", path.join(folder, given))).toBe(` Did you mean --data ${data}?`);
    expect(folderMeant("--state", data)).toMatch(/take as --data/);
    expect(folderMeant("--data", state)).toMatch(/take as --state/);
    expect(folderMeant("--data", path.join(folder, "elsewhere"))).toBe("");
  });

  test("still gives a script its empty list, as an unknown label does, but an unknown kind does not", async () => {
    const events = (...flags: string[]) => deckwatch("events", "--json", "--state", ...flags);
    const [folderTypo, label, kind, sound] = await Promise.all([
      events(path.join(folder, "trip-stat")),
      events(state, "--label", "Person"),
      events(state, "--kind", "crossings"),
      events(state, "--label", "fish"),
    ]);
    const empty = { code: 0, stdout: "[]\n" };
    expect(folderTypo).toEqual({
      ...empty,
      stderr: expect.stringContaining(`Did you mean --state ${state}?`),
    });
    expect(label).toEqual({ ...empty, stderr: expect.stringContaining('Did you mean "person"?') });
    expect(kind).toMatchObject({ code: 2, stdout: "" });
    expect(sound).toEqual({ ...empty, stderr: "" });
  });
});

describe("settings", () => {
  const LINE = { from: [0, 0.5], to: [1, 0.5], inside: [0.5, 1] };
  const model = {
    name: "deck",
    classes: ["person", "fish", "bird"],
    labels: ["person", "fish"],
    confidence: {},
  };
  function unmatched(written: object) {
    const settings = settingsSchema(".").parse(written);
    const rules = resolveRules(settings.detector, model, undefined, {});
    const detector = { rulesFor: (camera: string) => rules.cameras.get(camera) ?? rules.general };
    return unmatchedSettings(settings, { detector, cameras: ["stern", "bow"], profiles: ["satellite"] });
  }

  test.each<[object, RegExp]>([
    [{ counting: { labels: ["tuna"] } }, /keeps the label "fish".*nothing is counted/],
    [{ counting: { labels: ["Fish", "person"] } }, /Did you mean "fish"\?$/],
    [{ counting: { lines: { Stern: LINE } } }, /Did you mean "stern"/],
    [{ counting: { lines: { bow: LINE } }, detector: { labels: ["person"] } }, /bow counts nothing/],
    [{ counting: { lines: { bow: { ...LINE, rail: "port" }, stern: { ...LINE, rail: "Port" } } } }, /rail/],
    [{ naming: { aliases: { cam1: "stern" } }, detector: { cameras: { cam1: {} } } }, /its alias, "stern"/],
    [{ naming: { aliases: { strn: "aft" } } }, /naming.aliases.*Did you mean "stern"/],
    [{ naming: { clockOffsetSeconds: { cam9: 5 } } }, /the cameras so far are: bow, stern/],
    [{ detector: { perLabel: { bird: { confidence: 0.3 } } } }, /looked for are: fish, person/],
    [{ uplink: { priority: { fishes: 9 } } }, /Did you mean "fish"/],
    [{ uplink: { profiles: { satelite: { dailyBytes: "2 MB" } } } }, /Did you mean "satellite"/],
    [{ ffmpeg: { decoders: { "H.265": ["-c:v", "x"] } } }, /Did you mean "hevc"/],
    [{ voyage: { intervals: [{ start: "a", end: "b", kind: "Hauls" }] } }, /Did you mean "haul"/],
  ])("%j are warned of", (written, message) => {
    expect(unmatched(written)).toEqual([expect.stringMatching(message)]);
  });

  test("that match get no word", () => {
    const written = {
      naming: { aliases: { CAM1: "stern" }, clockOffsetSeconds: { cam1: 5, BOW: 1 } },
      detector: { cameras: { bow: { labels: ["bird"] } } },
      counting: { labels: ["fish", "bird"], lines: { stern: LINE, bow: LINE } },
      uplink: {
        priority: { bird: 9, missing: 1, "Closed area": 2 },
        profiles: { satellite: {}, harbour: {} },
      },
      voyage: { zones: "zones.json", intervals: [{ start: "a", end: "b", kind: "net" }] },
    };
    expect(unmatched(written)).toEqual([]);
  });

  test("name the key that was meant", () => {
    const config = put(folder, "a.yaml", "detector:\n  cameras:\n    bow: { confidance: 0.3 }\n");
    expect(() => loadSettings({ config })).toThrow(/line 3: unknown key .* Did you mean "confidence"/);
  });

  test("that rename people keep their masks private", () => {
    const written = { privacy: { blur: true }, detector: { labelMap: { rename: { person: "crew" } } } };
    const { privacy, detector } = settingsSchema(".").parse(written);
    expect(privateLabelsOf(privacy, detector.labelMap)).toEqual(["person", "crew"]);
  });
});
