import path from "node:path";
import { UsageError } from "../../agent/platform/errors.ts";
import { writeDurably } from "../../agent/platform/files.ts";
import { installedPath } from "../../agent/platform/installation.ts";
import { buildIfStale, filesIn } from "./stamp.ts";

const BUILT = installedPath("models/built");

async function buildBuiltInModel(): Promise<void> {
  // Loaded late, so that the usual run, which finds nothing to do, is quick.
  const { detectorFiles, loadBaseNetwork } = await import("./detector.ts");
  for (const [name, content] of detectorFiles("deck", await loadBaseNetwork())) {
    await writeDurably(path.join(BUILT, name), content);
  }
  console.error(`Built the model in ${BUILT}`);
}

try {
  await buildIfStale(BUILT, await filesIn(import.meta.dirname), buildBuiltInModel);
} catch (error) {
  if (!(error instanceof UsageError)) throw error;
  console.error(error.message);
  process.exitCode = 2;
}
