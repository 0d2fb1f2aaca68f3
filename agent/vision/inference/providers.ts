// Decides whether falling back to a slower execution provider should be reported, and words the report.
import { existsSync, readFileSync } from "node:fs";
import path from "node:path";
import type { RuntimeSettings } from "./runtime.ts";
import type { Provider, Refusal } from "./wire.ts";

/** A Jetson is bought for its GPU. Another machine's may be there only for its screen. */
type Gpu = "jetson" | "nvidia" | undefined;

/** The NVIDIA GPU of the machine whose files lie under `root`. */
export function machineGpu(root = "/"): Gpu {
  if (existsSync(path.join(root, "etc/nv_tegra_release"))) return "jetson";
  try {
    if (readFileSync(path.join(root, "proc/device-tree/compatible")).includes("nvidia,tegra"))
      return "jetson";
  } catch {
    // Most machines have no device tree.
  }
  return existsSync(path.join(root, "proc/driver/nvidia/version")) ? "nvidia" : undefined;
}

/** "tensorrt and cuda: one cause", or "tensorrt: one cause; cuda: another". */
export function describeRefusals(refusals: readonly Refusal[]): string {
  const providersWith = (cause: string): string[] =>
    refusals.filter((one) => one.cause === cause).map(({ provider }) => provider);
  const causes = new Set(refusals.map(({ cause }) => cause));
  return [...causes].map((cause) => `${providersWith(cause).join(" and ")}: ${cause}`).join("; ");
}

/**
 * Why a model runs on a slower provider than was meant, in words that follow its name. `auto` is also the
 * setting of every machine with no GPU. So falling back counts only if something shows that a GPU was meant:
 * the setting `detector.python`, a Jetson, or GPU libraries together with a driver.
 */
export function providerProblem(
  { provider, refusals }: { provider: Provider; refusals: readonly Refusal[] },
  { python }: Pick<RuntimeSettings, "python">,
  gpu: Gpu,
): string | undefined {
  const hasFailed = refusals.some(({ isMissing }) => !isMissing);
  const wasMeant = python !== undefined || gpu === "jetson" || (gpu === "nvidia" && hasFailed);
  if (provider === "cpu" ? refusals.length === 0 || !wasMeant : !hasFailed) return undefined;
  const instead =
    provider === "cpu" ? `the CPU, not on ${gpu === "jetson" ? "this Jetson's" : "the"} GPU` : provider;
  return `runs on ${instead} (${describeRefusals(refusals)})`;
}

/** What to do about a GPU that is not in use. */
export function gpuRemedy({ python }: Pick<RuntimeSettings, "python">, gpu: Gpu): string {
  if (python !== undefined)
    return `Give ${python} an onnxruntime-gpu that suits this machine's CUDA, and its user the groups video and render (docs/boat/jetson.md).`;
  return gpu === "jetson"
    ? "Install JetPack's onnxruntime-gpu in a Python of its own, and name that in detector.python (docs/boat/jetson.md)."
    : "Install the NVIDIA driver, CUDA and a Python with onnxruntime-gpu, and name that in detector.python (docs/boat/jetson.md).";
}
