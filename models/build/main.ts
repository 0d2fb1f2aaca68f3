import { installedPath } from "../../agent/platform/installation.ts";
import { runScript } from "./script.ts";
import { buildIfStale, filesIn } from "./stamp.ts";

const BUILT = installedPath("models/built");
const DECK_HEAD = installedPath("models/deck.safetensors");
const FISH_HEAD = installedPath("models/fish.safetensors");

async function buildBuiltInModels(): Promise<void> {
  // Loaded late, so that the usual run, which finds nothing to do, is quick.
  const { DECK_NOTICE, loadDinov2, writeDeckModel } = await import("./deck/network.ts");
  const { writeNotice } = await import("./model-files.ts");
  const { loadSsd, SSD_NOTICE, writeQuickModel } = await import("./quick/network.ts");
  const { Weights } = await import("../../agent/vision/model/safetensors.ts");
  // Both sets of weights are fetched before either model is written, so that a failure leaves no incomplete
  // set of models.
  const [dinov2, ssd] = [await loadDinov2(), await loadSsd()];
  await writeNotice(BUILT, [DECK_NOTICE, SSD_NOTICE], ssd.licence);
  const head = { weights: await Weights.read(FISH_HEAD), classes: ["fish"] };
  await writeQuickModel(BUILT, ssd, { name: "quick", head, confidence: {} });
  await writeDeckModel(BUILT, { dinov2, ssd, head: await Weights.read(DECK_HEAD) });
  console.error(`Built the models in ${BUILT}`);
}

await runScript(async () =>
  buildIfStale(BUILT, [DECK_HEAD, FISH_HEAD, ...(await filesIn(import.meta.dirname))], buildBuiltInModels),
);
