import { installedPath } from "../../agent/platform/installation.ts";
import { runScript } from "./script.ts";
import { buildIfStale, filesIn } from "./stamp.ts";

const BUILT = installedPath("models/built");
const FISH_WEIGHTS = installedPath("models/fish.safetensors");
/** models/README.md says how this was chosen. */
const FISH_CONFIDENCE = 0.5;

async function buildBuiltInModel(): Promise<void> {
  // Loaded late, so that the usual run, which finds nothing to do, is quick.
  const { writeModel } = await import("./model-files.ts");
  const { loadBaseNetwork } = await import("./network.ts");
  const { readWeights } = await import("./safetensors.ts");
  await writeModel(BUILT, await loadBaseNetwork(), {
    name: "deck",
    head: { weights: await readWeights(FISH_WEIGHTS), classes: ["fish"] },
    confidence: { fish: FISH_CONFIDENCE },
  });
  console.error(`Built the model in ${BUILT}`);
}

await runScript(async () =>
  buildIfStale(BUILT, [FISH_WEIGHTS, ...(await filesIn(import.meta.dirname))], buildBuiltInModel),
);
