import { existsSync, readFileSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../support/cli.ts";

type Locked = { os?: string[]; cpu?: string[]; optional?: boolean; resolved?: string };
const locked = Object.entries<Locked>(
  JSON.parse(readFileSync(path.join(ROOT, "package-lock.json"), "utf8")).packages,
);
const runsOn = ({ os, cpu }: Locked, processor: string) =>
  (os?.includes("linux") ?? true) && (cpu?.includes(processor) ?? true);

test("the lock file resolves for linux-arm64: every package runs there, or has a twin that does", () => {
  const x64Only = locked.filter(([, entry]) => runsOn(entry, "x64") && !runsOn(entry, "arm64"));
  const arm64 = locked.filter(([, entry]) => runsOn(entry, "arm64")).map(([name]) => name);
  expect(x64Only.length).toBeGreaterThan(0);
  for (const [name, { optional }] of x64Only)
    expect([name, optional, arm64.includes(name.replace("x64", "arm64"))]).toEqual([name, true, true]);
  expect(
    existsSync(
      path.join(ROOT, "node_modules/onnxruntime-node/bin/napi-v6/linux/arm64/onnxruntime_binding.node"),
    ),
  ).toBe(true);
});

test("the lock file names no registry, so it works with any", () => {
  expect(locked.filter(([, { resolved }]) => resolved)).toEqual([]);
});
