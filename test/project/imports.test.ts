import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../support/cli.ts";

// The rules of docs/development/architecture.md. Each stage imports only those before it.
const STAGES = [
  "platform",
  "protocol",
  "sources",
  "media",
  "vision",
  "events",
  "catches",
  "voyage",
  "teaching",
  "ledger",
  "companions",
  "pipeline",
  "evidence",
  "uplink",
  "updates",
  "service",
  "doctor",
  "review",
  "cli",
];
const WIRING_STAGES = ["review", "cli"];

const sources = execFileSync("git", ["ls-files", "agent/*.ts", "adapters/*.ts", "shore/*.ts"], {
  cwd: ROOT,
  encoding: "utf8",
});
const files = sources.trim().split("\n");
const imports = files.flatMap((file) =>
  [
    ...readFileSync(path.join(ROOT, file), "utf8").matchAll(/(?:from |import\(| resolve\()"([^"#][^"]*)"/g),
  ].map(([, target = ""]) => ({
    file,
    target: target.startsWith(".") ? path.join(path.dirname(file), target) : target,
    isPackage: !target.startsWith("."),
  })),
);

function mayImport(file: string, target: string) {
  const [[area, stage = ""], [targetArea, targetStage = ""]] = [file.split("/"), target.split("/")];
  if (area === "shore") return targetArea === "shore" || target.startsWith("agent/protocol/");
  if (area === "adapters")
    return targetArea === "adapters" || (targetArea === "agent" && !WIRING_STAGES.includes(targetStage));
  if (targetArea !== "agent")
    return WIRING_STAGES.includes(stage) && (targetArea === "adapters" || targetArea === "shore");
  return STAGES.includes(targetStage) && STAGES.indexOf(targetStage) <= STAGES.indexOf(stage);
}

const importersOf = (name: string) => [
  ...new Set(imports.filter(({ target }) => target === name).map(({ file }) => file)),
];

test("stages import only earlier stages, shore only the protocol, and only the last two wire in adapters and shore", () => {
  expect(imports.length).toBeGreaterThan(500);
  expect(imports.filter(({ file, target, isPackage }) => !isPackage && !mayImport(file, target))).toEqual([]);
});

// Biome's own rule passes over imports of types.
test("no files import each other in a circle, even for a type", () => {
  const circles: string[] = [];
  const done = new Set<string>();
  const visit = (file: string, trail: string[]) => {
    if (trail.includes(file))
      return void circles.push([...trail.slice(trail.indexOf(file)), file].join(" > "));
    if (done.has(file)) return;
    for (const { target } of imports.filter((one) => one.file === file && !one.isPackage))
      visit(target, [...trail, file]);
    done.add(file);
  };
  for (const file of files) visit(file, []);
  expect(circles).toEqual([]);
});

test("private members are marked in one way", () => {
  expect(files.filter((file) => readFileSync(path.join(ROOT, file), "utf8").includes("this.#"))).toEqual([]);
});

test("the protocol stands alone, since shore shares it", () => {
  const own = imports.filter(({ file, isPackage }) => file.startsWith("agent/protocol/") && !isPackage);
  expect(own.filter(({ target }) => !target.startsWith("agent/protocol/"))).toEqual([]);
});

test("one file imports the archived fluent-ffmpeg, and only the worker loads ONNX Runtime", () => {
  expect(importersOf("fluent-ffmpeg")).toEqual(["agent/media/clips/encode.ts"]);
  expect(importersOf("onnxruntime-node")).toEqual(["agent/vision/inference/node-worker.ts"]);
});

test("the product imports every dependency that it declares, and no other", () => {
  const declared = Object.keys(
    JSON.parse(readFileSync(path.join(ROOT, "package.json"), "utf8")).dependencies,
  );
  const used = imports
    .filter(({ isPackage, target }) => isPackage && !target.startsWith("node:"))
    .map(({ target }) =>
      target
        .split("/")
        .slice(0, target.startsWith("@") ? 2 : 1)
        .join("/"),
    );
  expect([...new Set(used)].sort()).toEqual(declared.sort());
});
