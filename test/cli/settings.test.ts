import iconv from "iconv-lite";
import { expect, test, vi } from "vitest";
import { loadSettings } from "../../agent/cli/wiring/settings.ts";
import { put, tempFolder } from "../support/folders.ts";

const folder = tempFolder();
const CLEAN = `vessel: "0042"
state: here
naming:
  preset: dahua
  useFileTimes: true
  aliases: { "001": arrière }
  clockOffsetSeconds: { arrière: -90.5 }
`;
const load = (content: string | Buffer, flags = {}) =>
  loadSettings({ config: put(folder, "settings.yaml", content), ...flags });

test("paths count from the file's folder, and a flag beats the file", () => {
  expect(load(CLEAN)).toMatchObject({ state: `${folder}/here`, naming: { aliases: { "001": "arrière" } } });
  expect(load(CLEAN, { state: "/elsewhere" }).state).toBe("/elsewhere");
});

test.each([
  ["with a byte-order mark", `\ufeff${CLEAN}`],
  ["as UTF-16", iconv.encode(CLEAN, "utf16le", { addBOM: true })],
  ["as big-endian UTF-16 without a mark", iconv.encode(CLEAN, "utf16be")],
  ["as Windows-1252, with its line ends", iconv.encode(CLEAN.replaceAll("\n", "\r\n"), "windows1252")],
  ["with spaces that do not break", CLEAN.replaceAll(" ", "\u00a0")],
  [
    "in other letter cases",
    CLEAN.replace("naming", "Naming").replace("useFileTimes", "usefiletimes").replace("dahua", "Dahua"),
  ],
  [
    "with numbers in quotes and names without",
    CLEAN.replaceAll('"', "").replace("-90.5", '"-90.5"').replace("true", '"True"'),
  ],
  ["with the fence of a chat's code", `\`\`\`yaml\r\n${CLEAN}\`\`\`\r\n`],
  ["with yes for true, and full-width letters", CLEAN.replace("true", "Yes").replace("dahua", "ｄａｈｕａ")],
  ["with an empty section", `${CLEAN}uplink:\n  # https: later\n`],
])("settings saved %s read as the clean file does", (_, content) => {
  expect(load(content)).toEqual(load(CLEAN));
});

test.each([
  ["vessel: a\nvesel: b\n", 'line 2: unknown key "vesel"'],
  ["vessel: a\nVessel: b\n", 'line 2: unknown key "Vessel"'],
  ["vessel: a\nvessel: b\n", "line 2: this is not valid YAML: Map keys must be unique"],
  ["events:\n  minHits: 2\n  quietSeconds: 1,5\n", "line 3: events.quietSeconds: expected number"],
  ["naming:\n\tpreset: auto\n", "line 2: this is not valid YAML: Tabs"],
  ["counting:\n  labels: fish\n", "line 2: counting.labels: write it as a list"],
  ["hook:\n  host: a\n", "line 1: hook.module: it is missing"],
  ["- a list\n", "line 1: the file: expected object"],
])("%j is refused with its line", (content, message) => {
  expect(() => load(content)).toThrow(message);
});

test.each([
  ["detector: { confidence: 0,35 }", /line 2: .*a comma ends a number/],
  ["disk: { spoolBytes: 500,000 }", /line 2: .*a comma ends a number/],
  ["privacy: { blur:true }", /line 2: .*a space after the colon/],
  ["sources: { folders: [“/mnt/a”] }", /line 2: curly quotation marks/],
  ['naming: { regex: , aliases: { a: "“b”" } }', /^$/],
])("%j is valid YAML, and is warned of if it cannot be what was meant", (line, message) => {
  const stderr = vi.spyOn(console, "error").mockImplementation(() => {});
  expect(load(`vessel: a\n${line}\n`).vessel).toBe("a");
  expect(stderr.mock.calls.join()).toMatch(message);
  stderr.mockRestore();
});
