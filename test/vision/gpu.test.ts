import { chmodSync } from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import type { CheckResult } from "../../agent/doctor/check.ts";
import { drawnTrialPictures, tryGpu } from "../../agent/doctor/gpu.ts";
import { machineGpu, providerProblem } from "../../agent/vision/inference/providers.ts";
import { detectorSettings } from "../../agent/vision/settings.ts";
import { deckwatch, deckwatchJson, ROOT } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { drawVideo } from "../support/footage.ts";
import { colourModel, frameWith, NEVER, startDetector } from "./tiny-models.ts";

const WORKER = path.join(ROOT, "dist/agent/vision/inference/node-worker.js");
/** A Python that has onnxruntime, for the tests of the Python worker. */
const PYTHON = process.env.DECKWATCH_TEST_PYTHON;

function program(script: string): string {
  const file = put(tempFolder(), "python", `#!/bin/sh\n${script}\n`);
  chmodSync(file, 0o755);
  return file;
}

/**
 * Stands in for Python with the real Node worker, whose processor passes for a GPU. `onLoad` is run for each
 * `provider` but the CPU, and `onRun` on each `outputs` that it gives, the `runs`th.
 */
function posingGpu({ onLoad = "", onRun = "" } = {}): string {
  const hook = `const { InferenceSession } = require("node:module").createRequire(${JSON.stringify(WORKER)})("onnxruntime-node");
    const create = InferenceSession.create;
    InferenceSession.create = async (file, { executionProviders: [provider] }) => {
      const session = await create(file, { intraOpNumThreads: 1 });
      if (provider === "cpu") return session;
      ${onLoad};
      let [run, runs] = [session.run.bind(session), 0];
      return Object.assign(session, { async run(feeds) { const outputs = await run(feeds); runs++; ${onRun}; return outputs; } });
    };`;
  return program(
    `shift; exec '${process.execPath}' --require '${put(tempFolder(), "pose.cjs", hook)}' '${WORKER}' "$@"`,
  );
}

const configOf = (detector: object) =>
  put(tempFolder(), "box.yaml", JSON.stringify({ state: "state", sources: { drives: false }, detector }));
const startAuto = (python?: string) => startDetector({ model: colourModel(), provider: "auto", python });

describe("why the GPU is not in use", () => {
  test.each([
    ["crashes", { onLoad: 'console.error("no device"); process.exit(3)' }, "ended with code 3: no device"],
    ["fails its first run", { onRun: 'throw new Error("no kernel image")' }, "no kernel image"],
    ["gives NaN", { onRun: "outputs.scores.data[0] = NaN" }, "holds NaN"],
  ])("is kept when its worker %s", async (_name, flaw, cause) => {
    const { provider, providerProblem } = await startAuto(posingGpu(flaw));
    expect(provider).toBe("cpu");
    expect(providerProblem).toMatch(new RegExp(`^the model runs on the CPU.*tensorrt and cuda: .*${cause}`));
  });

  test.skipIf(machineGpu())("is no problem on a plain box, nor where the CPU was chosen", async () => {
    expect((await startAuto()).providerProblem).toBeUndefined();
    expect(
      (await startDetector({ model: colourModel(), python: posingGpu() })).providerProblem,
    ).toBeUndefined();
  });

  test("is a problem on a Jetson, and beside a driver only if the libraries are there and fail", () => {
    const on = (file: string, content: string, isMissing: boolean) => {
      const root = tempFolder();
      put(root, file, content);
      const refusals = [{ provider: "cuda", cause: "why", isMissing }] as const;
      return providerProblem({ provider: "cpu", refusals }, {}, machineGpu(root));
    };
    expect(on("etc/nv_tegra_release", "# R35", true)).toContain("this Jetson's GPU (cuda: why)");
    expect(on("proc/device-tree/compatible", "nvidia,p3767\0nvidia,tegra234\0", true)).toContain("Jetson");
    expect(on("proc/device-tree/compatible", "raspberrypi,5-model-b\0", false)).toBeUndefined();
    expect(on("proc/driver/nvidia/version", "", true)).toBeUndefined();
    expect(on("proc/driver/nvidia/version", "", false)).toContain("cuda: why");
  });

  test("is a fault in doctor, and the verdict of gpu", async () => {
    const config = configOf({
      model: colourModel(),
      python: posingGpu({ onRun: 'throw new Error("no kernel")' }),
    });
    const findings: CheckResult[] = await deckwatchJson("doctor", "--config", config);
    expect(findings.find(({ check }) => check === "model")).toMatchObject({
      ok: false,
      detail: expect.stringContaining("no kernel"),
      remedy: expect.stringContaining("detector.provider: cpu"),
    });
    expect(await deckwatch("gpu", "--config", config)).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/^The GPU is not in use: .*no kernel/),
    });
  });
});

describe("the GPU against the CPU", () => {
  const red = { name: "red", picture: frameWith(32, 32, [0, 0, 8, [230, 0, 0]], [16, 16, 8, [200, 0, 0]]) };
  const verdictOn = async (onRun: string, pictures = [red], settings = {}) => {
    const given = { model: colourModel(), python: posingGpu({ onRun }), ...settings };
    return (await tryGpu(detectorSettings(".").parse(given), pictures, NEVER)).verdict;
  };
  const change = (output: string, how: string) =>
    `outputs.${output}.data.forEach((value, at, all) => { all[at] = ${how}; })`;

  test.each([
    ["rounds a little differently", change("scores", "value * 0.99"), "agrees"],
    ["finds nothing", change("scores", "0"), "disagrees"],
    ["finds more", "outputs.scores.data[4] = 0.9", "disagrees"],
    ["scores everything lower", change("scores", "value * 0.85"), "disagrees"],
    ["moves every box", change("boxes", "value + 0.02"), "disagrees"],
    ["gives NaN after its trial", `if (runs > 1) ${change("scores", "NaN")}`, "fails"],
  ])("one that %s", async (_name, onRun, verdict) => {
    expect(await verdictOn(onRun)).toBe(verdict);
  });

  test("pictures that show nothing prove nothing, and a named provider that fails is not in use", async () => {
    expect(await verdictOn("", [{ name: "black", picture: frameWith(32, 32) }])).toBe("nothing-to-compare");
    expect(await verdictOn("throw new Error()", [red], { provider: "cuda" })).toBe("not-in-use");
  });

  test("a model's file for GPUs is held against its file for the CPU", async () => {
    const withGpuFile = (file: string) => ({ model: colourModel({ manifest: { gpu: { file } } }) });
    const sound = colourModel({ batch: 2 }).replace(/yaml$/, "onnx");
    expect(await verdictOn("", [red], withGpuFile(sound))).toBe("agrees");
    expect(await verdictOn(change("scores", "0"), [red], withGpuFile(sound))).toBe("disagrees");
  });

  test("the drawn pictures give plenty to compare", async () => {
    const settings = detectorSettings(".").parse({ model: "quick", python: posingGpu() });
    const { verdict, agreement } = await tryGpu(settings, drawnTrialPictures(), NEVER);
    expect(verdict).toBe("agrees");
    expect(agreement?.compared).toBeGreaterThanOrEqual(12);
  });

  test("the command takes the owner's video, and times both", async () => {
    const video = path.join(tempFolder(), "deck.mp4");
    await drawVideo(video, { seconds: 2, visits: [[0, 2]], standsStill: true });
    const config = configOf({ model: "quick", python: posingGpu() });
    const { code, stdout } = await deckwatch("gpu", video, "--config", config, "--json");
    const timing = (provider: string) => ({
      provider,
      warmUpMs: expect.any(Number),
      frameMs: expect.any(Number),
    });
    expect([code, JSON.parse(stdout)]).toMatchObject([
      0,
      { verdict: "agrees", ok: true, pictures: 12, gpu: timing("tensorrt"), cpu: timing("cpu") },
    ]);
  });
});

describe.runIf(PYTHON)("the Python worker", () => {
  test("says why each provider is not used", async () => {
    expect((await startAuto(PYTHON)).providerProblem).toMatch(/tensorrt.*(built without it|Failed to load)/);
  });

  test("hears the reason that the library only prints as it falls back", async () => {
    const lying = `import os, runpy, sys
import onnxruntime as ort
ort.get_available_providers = lambda: ["CUDAExecutionProvider", "CPUExecutionProvider"]
real = ort.InferenceSession
def falling_back(model, options, names, settings, **rest):
    if names[0].startswith("CUDA"):
        os.write(2, b"\\x1b[1;31m2025-03-26 14:40:00.1 [E:onnxruntime:Default, x.cc:1 f] no libcudnn\\x1b[m\\n")
    return real(model, options, ["CPUExecutionProvider"], **rest)
ort.InferenceSession = falling_back
sys.argv = sys.argv[1:]
runpy.run_path(sys.argv[0], run_name="__main__")`;
    const python = program(`exec '${PYTHON}' '${put(tempFolder(), "lying.py", lying)}' "$@"`);
    expect((await startAuto(python)).providerProblem).toContain("cuda: no libcudnn)");
  });

  test("finds what the Node worker does with the default model, run after run", async () => {
    const labelsBy = async (python?: string) => {
      const detector = await startDetector({ model: "deck", python });
      const found = await detector.examine(drawnTrialPictures()[0].picture, "", NEVER);
      return found.map(({ label }) => label).sort();
    };
    expect(await labelsBy(PYTHON)).toEqual(await labelsBy());
  });
});
