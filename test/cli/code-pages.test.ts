import iconv from "iconv-lite";
import { describe, expect, test, vi } from "vitest";
import { loadSettings } from "../../agent/cli/wiring/settings.ts";
import { decodeText, isLegible } from "../../agent/platform/text.ts";
import { usualSpecies } from "../../agent/protocol/review/species.ts";
import { readDataset } from "../../agent/teaching/sources/dataset.ts";
import { readSecret } from "../../agent/uplink/endpoint.ts";
import { readManifest } from "../../agent/vision/model/manifest.ts";
import { logbookOptionsSchema, readLogbook } from "../../agent/voyage/logbook/logbook.ts";
import { readSpeciesTable } from "../../agent/voyage/logbook/species-table.ts";
import { readZones } from "../../agent/voyage/zones.ts";
import { put, tempFolder } from "../support/folders.ts";

const folder = tempFolder();

/** The names of countries in a language, as far as a code page can hold them. */
function countriesIn(language: string, codePage: string): string[] {
  const names = new Intl.DisplayNames(language, { type: "region", fallback: "none" });
  const letters = [..."ABCDEFGHIJKLMNOPQRSTUVWXYZ"];
  return letters
    .flatMap((first) => letters.flatMap((second) => names.of(first + second) ?? []))
    .filter((name) => iconv.decode(iconv.encode(name, codePage), codePage) === name);
}
const read = (text: string, codePage: string): string => decodeText(iconv.encode(text, codePage));

test.each(["fr", "es", "pt", "de", "is", "fo", "nb", "fi", "ca"])("Windows-1252 is read: %s", (language) => {
  const text = countriesIn(language, "cp1252").join("\n");
  expect(read(text, "cp1252")).toBe(text);
});

test.each([
  "54°30´N, 12°–14°, 4 °C, ±½, 5 µm, 3 m², 12\xa0€, N° 4, 1º, 1920×1080, Ø 12",
  "«\xa0Pêche à l’églefin\xa0» – l’été… ¿Señal? „Größe“ þú ——— • Œuvre™ été\xa0à bord",
])("signs and quotation marks are no other script: %s", (text) => {
  expect(read(text, "cp1252")).toBe(text);
});

describe.each([
  ["gbk", "zh", "船尾"],
  ["big5", "zh-Hant", "起網"],
  ["cp932", "ja", "甲板表"],
  ["eucjp", "ja", "カメラ"],
  ["cp949", "ko", "선미"],
  ["cp1251", "ru", "корма"],
  ["koi8r", "ru", "Нос"],
  ["cp866", "ru", "палуба"],
])("text in %s", (codePage, language, word) => {
  const saved = (name: string, text: string): string => put(folder, name, iconv.encode(text, codePage));
  const refusal = (name: string, line: number) =>
    new RegExp(`${name}, line ${line}: .*save the file as UTF-8`);

  test("is not taken for Western, even when it is one short name", () => {
    const names = countriesIn(language, codePage);
    const missed = names.filter((name) => isLegible(read(`name: ${name}`, codePage)));
    expect(missed.length / names.length, missed.join()).toBeLessThan(0.015);
  });

  test("is refused in a setting, and does no harm in a comment", () => {
    const config = saved("a.yaml", `vessel: a\nnaming:\n  aliases: { cam1: "${word}" }\n`);
    expect(() => loadSettings({ config })).toThrow(refusal("a.yaml", 3));
    expect(loadSettings({ config: saved("b.yaml", `# ${word}\nvessel: b # ${word}\n`) }).vessel).toBe("b");
  });

  test("is refused in a zone's name and a data set's classes", () => {
    const geometry = '{"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1]]]}';
    const zones = saved("z.json", `{"geometry": ${geometry},\n"properties": {"name": "${word}"}}`);
    expect(() => readZones(zones)).toThrow(/z.json.*line 2: .*UTF-8/);
    const index = saved("data.yaml", `train: images\nnames: [${word}]\n`);
    expect(() => readDataset(index)).toThrow(refusal("data.yaml", 2));
  });

  test("is refused in a manifest, and warned of in a secret", async () => {
    const manifest = saved("m.yaml", `file: m.onnx\nlayout: yolox\nclasses: [${word}]\n`);
    await expect(readManifest(manifest)).rejects.toThrow(refusal("m.yaml", 3));
    const stderr = vi.spyOn(console, "error").mockImplementation(() => {});
    readSecret({ file: saved("secret", word) }, "password");
    expect(stderr.mock.calls.join()).toMatch(/^password .*UTF-8/);
    stderr.mockRestore();
  });

  test("is refused in a table, until a logbook's code page is named", async () => {
    await expect(readSpeciesTable(saved("s.csv", `code,name\nYFT,${word}\n`))).rejects.toThrow(
      /line 2: .*UTF-8/,
    );
    const file = saved("l.csv", `haul,species,count\n${word},YFT,3\n`);
    const load = (options: object) =>
      readLogbook(file, "a", usualSpecies, logbookOptionsSchema.parse(options));
    await expect(load({})).rejects.toThrow(/line 2: .*--code-page/);
    expect((await load({ codePage })).hauls[0]?.name).toBe(word);
  });
});
