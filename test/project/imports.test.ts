import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../support/cli.ts";

// Biome refuses import cycles. This holds the rest of the rules in docs/architecture.md.
const STAGES = [
  "platform",
  "protocol",
  "ledger",
  "evidence",
  "sources",
  "media",
  "vision",
  "events",
  "catches",
  "voyage",
  "teaching",
  "pipeline",
  "uplink",
  "updates",
  "service",
  "doctor",
  "cli",
];

const sources = execFileSync("git", ["ls-files", "agent/*.ts", "adapters/*.ts", "shore/*.ts"], {
  cwd: ROOT,
  encoding: "utf8",
});
const imports = sources
  .trim()
  .split("\n")
  .flatMap((file) =>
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
    return targetArea === "adapters" || (targetArea === "agent" && targetStage !== "cli");
  if (targetArea !== "agent") return stage === "cli" && (targetArea === "adapters" || targetArea === "shore");
  return STAGES.includes(targetStage) && STAGES.indexOf(targetStage) <= STAGES.indexOf(stage);
}

const importersOf = (name: string) => [
  ...new Set(imports.filter(({ target }) => target === name).map(({ file }) => file)),
];

test("stages import only earlier stages, shore only the protocol, and only the commands wire in adapters", () => {
  expect(imports.length).toBeGreaterThan(500);
  expect(imports.filter(({ file, target, isPackage }) => !isPackage && !mayImport(file, target))).toEqual([]);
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
