import { appendFileSync, chmodSync, existsSync, readFileSync } from "node:fs";
import path from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { InterruptedError } from "../../agent/media/ffmpeg.ts";
import { UsageError } from "../../agent/platform/errors.ts";
import { ROOT } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { colourModel, frameWith, NEVER, startDetector } from "./tiny-models.ts";

const WORKER = path.join(ROOT, "dist/agent/vision/inference/node-worker.js");
const redAt = (cell: number) => frameWith(32, 32, [(cell % 4) * 8, (cell >> 2) * 8, 8, [255, 0, 0]]);
const FOUND = [{ label: "red", box: [0, 0, 0.25, 0.25] }];

/** Stands in for Python: notes its process id, runs `before`, then becomes the real Node worker. */
function launcher(before = "") {
  const folder = tempFolder();
  const script = [
    "#!/bin/sh",
    `cd '${folder}'; echo $$ >> started; shift`,
    before,
    `exec '${process.execPath}' '${WORKER}' "$@"`,
  ];
  const python = put(folder, "python", script.join("\n"));
  chmodSync(python, 0o755);
  const started = () => readFileSync(path.join(folder, "started"), "utf8").trim().split("\n").map(Number);
  return { python, folder, started, running: () => started().filter((pid) => existsSync(`/proc/${pid}`)) };
}

async function watched(settings: object = {}, workers = 1, before = "") {
  const { python, ...watch } = launcher(before);
  const detector = await startDetector({ model: colourModel(), python, ...settings }, workers);
  return {
    detector,
    ...watch,
    signalLast: (name: string) => process.kill(watch.started().at(-1) as number, name),
  };
}

test("workers start only as calls overlap, and each call gets its own frame's answer", async () => {
  const { detector, started } = await watched({}, 2);
  for (const cell of [0, 1]) await detector.detect(redAt(cell), "deck", NEVER);
  expect(started()).toHaveLength(1);

  const cells = [...Array(16).keys()];
  const answers = await Promise.all(cells.map((cell) => detector.detect(redAt(cell), "deck", NEVER)));
  expect(answers.map(([found]) => found && found.box[0] * 4 + found.box[1] * 16)).toEqual(cells);
  expect(started()).toHaveLength(2);
});

test("release lets calls finish and ends the workers, and the next call starts one", async () => {
  const { detector, running } = await watched({}, 2);
  const calls = [0, 0, 0].map((cell) => detector.detect(redAt(cell), "deck", NEVER));
  await Promise.all([detector.release(), detector.release()]);
  expect(await Promise.all(calls)).toMatchObject([FOUND, FOUND, FOUND]);
  expect(running()).toEqual([]);
  expect(await detector.detect(redAt(0), "deck", NEVER)).toMatchObject(FOUND);
});

test("a worker that crashes on a frame is replaced, and the frame is tried again", async () => {
  const { detector, signalLast, started } = await watched();
  signalLast("SIGSTOP");
  const call = detector.detect(redAt(0), "deck", NEVER);
  signalLast("SIGKILL");
  expect(await call).toMatchObject(FOUND);
  expect(started()).toHaveLength(2);
});

test("a worker that hangs is killed, and the frame is tried again", async () => {
  const { detector, signalLast, started, running } = await watched({ stallSeconds: 2 });
  signalLast("SIGSTOP");
  expect(await detector.detect(redAt(0), "deck", NEVER)).toMatchObject(FOUND);
  await expect.poll(running, { timeout: 30_000 }).not.toContain(started()[0]);
});

test("a worker that keeps dying fails the call after three tries, with its last words", async () => {
  const { detector, folder, started } = await watched(
    {},
    1,
    "if [ -e broken ]; then echo 'out of memory' >&2; exit 9; fi",
  );
  await detector.release();
  put(folder, "broken", "");
  const call = detector.detect(redAt(0), "deck", NEVER);
  await expect(call).rejects.toThrow(InterruptedError);
  await expect(call).rejects.toThrow("ended with code 9: out of memory, on each of 3 tries");
  expect(started()).toHaveLength(4);
});

test("a call can be stopped while its worker hangs, and later calls work", async () => {
  const { detector, signalLast } = await watched();
  signalLast("SIGSTOP");
  const controller = new AbortController();
  const call = detector.detect(redAt(0), "deck", controller.signal);
  setImmediate(() => controller.abort());
  await expect(call).rejects.toMatchObject({ name: "AbortError" });
  expect(await detector.detect(redAt(0), "deck", NEVER)).toMatchObject(FOUND);
});

test("NaN from a model that passed its trial is an error", async () => {
  const detector = await startDetector({ model: colourModel({ fragile: true }) });
  expect(await detector.detect(frameWith(32, 32), "deck", NEVER)).toEqual([]);
  const call = detector.detect(redAt(0), "deck", NEVER);
  await expect(call).rejects.toThrow(UsageError);
  await expect(call).rejects.toThrow('its output "scores" holds NaN');
});

test("a model that is replaced while in use is not run under the old one's identity", async () => {
  const model = colourModel();
  const detector = await startDetector({ model });
  await detector.release();
  appendFileSync(model.replace(/yaml$/, "onnx"), "more");
  await expect(detector.detect(redAt(0), "deck", NEVER)).rejects.toThrow("it changed while it was in use");
});

test("providers that crash the worker are passed over, and the one in use is reported", async () => {
  const { detector, started } = await watched({ provider: "auto" }, 1, '[ "$2" = cpu ] || kill -KILL $$');
  expect([detector.provider, started().length]).toEqual(["cpu", 3]);
  expect(await detector.detect(redAt(0), "deck", NEVER)).toMatchObject(FOUND);
});

describe("a model with a file for GPUs", () => {
  const gpuFile = () => colourModel({ batch: 4 }).replace(/yaml$/, "onnx");
  /** Notes what it is asked for, and then passes the processor off as TensorRT. */
  const asTensorRt = `echo "$1 $ORT_TENSORRT_FP16_ENABLE" >> asked
    exec '${process.execPath}' --import "data:text/javascript,${encodeURIComponent(`
      import { createRequire } from "node:module";
      import { appendFileSync } from "node:fs";
      const { InferenceSession } = createRequire(${JSON.stringify(WORKER)})("onnxruntime-node");
      const create = InferenceSession.create;
      InferenceSession.create = async (file) => {
        const session = await create(file, { intraOpNumThreads: 1 });
        const run = session.run.bind(session);
        return Object.assign(session, { run: (feeds) => [appendFileSync("runs", "."), run(feeds)][1] });
      };`)}" '${WORKER}' "$@"`;

  test("is loaded once for all cameras, in half precision, and their frames go in batches", async () => {
    const file = gpuFile();
    const model = colourModel({ manifest: { gpu: { file } } });
    const { detector, folder } = await watched({ model, provider: "auto" }, 4, asTensorRt);
    const cells = [...Array(9).keys()];
    const answers = await Promise.all(
      cells.map((cell) => detector.detect(redAt(cell), `camera ${cell}`, NEVER)),
    );
    expect(answers.map(([found]) => found && found.box[0] * 4 + found.box[1] * 16)).toEqual(cells);
    expect([detector.provider, readFileSync(path.join(folder, "asked"), "utf8")]).toEqual([
      "tensorrt",
      `${file} 1\n`,
    ]);
    // The trial, and three batches.
    expect(readFileSync(path.join(folder, "runs"), "utf8")).toHaveLength(4);
    expect(detector.identity).toEqual((await startDetector({ model })).identity);
  });

  test("runs its other file where there is no GPU", async () => {
    const model = colourModel({ manifest: { gpu: { file: gpuFile() } } });
    const { detector, started } = await watched({ model, provider: "auto" });
    expect([detector.provider, detector.model.loaded.file]).toEqual(["cpu", model.replace(/yaml$/, "onnx")]);
    expect(started()).toHaveLength(2);
  });

  test("is refused if that file is not the one in the manifest", async () => {
    const model = colourModel({ manifest: { gpu: { file: gpuFile(), sha256: "0".repeat(64) } } });
    await expect(startDetector({ model })).rejects.toThrow("Copy the model again");
  });
});

test("a call that is stopped does not take the others of its batch with it", async () => {
  const { detector, signalLast } = await watched({ model: colourModel({ batch: 4 }) });
  signalLast("SIGSTOP");
  const controller = new AbortController();
  const [stopped, other] = [controller.signal, NEVER].map((signal) =>
    detector.detect(redAt(0), "deck", signal),
  );
  setImmediate(() => controller.abort());
  await expect(stopped).rejects.toMatchObject({ name: "AbortError" });
  expect(await other).toMatchObject(FOUND);
});

test("a worker starts with telemetry off, whatever the agent's environment", async () => {
  // Only this process's copy changes, and it never loads the library.
  vi.stubEnv("ORT_DISABLE_TELEMETRY", undefined);
  onTestFinished(() => void vi.unstubAllEnvs());
  const { folder } = await watched({}, 1, 'printf %s "$ORT_DISABLE_TELEMETRY" > telemetry');
  expect(readFileSync(path.join(folder, "telemetry"), "utf8")).toBe("1");
});

test("a Python that is missing, or lacks onnxruntime, is named", async () => {
  await expect(startDetector({ model: colourModel(), python: "/no/python" })).rejects.toThrow(
    "/no/python was not found",
  );
  const lacking = "printf 'Traceback:\\n  import onnxruntime\\nNo module named onnxruntime\\n' >&2; exit 1";
  await expect(watched({}, 1, lacking)).rejects.toThrow("No module named onnxruntime. Check detector.python");
});
