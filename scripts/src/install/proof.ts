// What a release has to do on a box before it may take over. It leaves nothing behind, and sends nothing.
import { execFile } from "node:child_process";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { promisify } from "node:util";
import Database from "better-sqlite3";
import { loadSettings, type Settings } from "../../../agent/cli/wiring/settings.ts";
import { installedPath } from "../../../agent/platform/installation.ts";
import { Detector } from "../../../agent/vision/detector.ts";
import { defaultModel, isBuiltIn, modelFile } from "../../../agent/vision/model/built-in.ts";
import { detectorSettings } from "../../../agent/vision/settings.ts";
import { drawVideo } from "../drawn-video.ts";

/** The box is also at its own work meanwhile, and slowness is no fault of the release. */
const STALL_SECONDS = 600;

/** ONNX Runtime is left to the scan, since it is only ever loaded in a process of its own. */
export async function proveAddOns(): Promise<void> {
  new Database(":memory:").close();
  await import("drivelist");
  await import("sharp");
}

export async function proveScanning(): Promise<void> {
  const { detector, ffmpeg } = loadSettings({});
  // A model of the owner's is no part of the release, and a GPU may take 20 minutes. The service's start tries those.
  const model = detector.model ?? defaultModel();
  if (isBuiltIn(model) && model !== modelFile("quick")) {
    const settings = detectorSettings(".").parse({ model, provider: "cpu", stallSeconds: STALL_SECONDS });
    await (await Detector.start(settings, 1)).release();
  }
  await scanDrawnVideo(ffmpeg);
}

async function scanDrawnVideo({ path: program, probePath }: Settings["ffmpeg"]): Promise<void> {
  const folder = await mkdtemp(path.join(os.tmpdir(), "deckwatch-proof-"));
  try {
    const [trip, config] = [path.join(folder, "trip"), path.join(folder, "settings.yaml")];
    const scene = { seconds: 2, visits: [[0, 2]], standsStill: true } as const;
    await drawVideo(path.join(trip, "DECK-proof-1743000000.mp4"), scene, program).catch((error: unknown) => {
      throw new Error(`${program} could not make a video. Install ffmpeg, with libx264. ${outputOf(error)}`);
    });
    const settings = {
      state: "state",
      workers: 1,
      ffmpeg: { path: program, probePath, stallSeconds: STALL_SECONDS },
      detector: { model: "quick", provider: "cpu", stallSeconds: STALL_SECONDS },
    };
    await writeFile(config, JSON.stringify(settings));
    const scan = [installedPath("dist/agent/cli/main.js"), "scan", trip, "--config", config, "--json"];
    const { stdout } = await promisify(execFile)(process.execPath, scan).catch((error: unknown) => {
      throw new Error(`a trial scan failed. ${outputOf(error)}`);
    });
    if (JSON.parse(stdout).events.sighting !== 1)
      throw new Error(`a trial scan did not find the one person in its video: ${stdout}`);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

function outputOf(error: unknown): string {
  const { stderr, stdout, message } = error as Error & { stderr?: string; stdout?: string };
  return (stderr || stdout || message).trim();
}
