import { createHash } from "node:crypto";
import type { CountingSettings, EventSettings } from "../events/settings.ts";
import type { Ledger } from "../ledger/ledger.ts";
import type { Analysis } from "../ledger/recordings/analyses.ts";
import { examinedByOthers, updateRecording } from "../ledger/recordings/recordings.ts";
import type { Detector } from "../vision/detector.ts";
import { PROFILES, type Sampling, type SamplingSettings } from "./examine/sampling.ts";

/**
 * Everything that shapes an analysis's results. It is stored, since events are derived from old tracks too.
 */
export interface AnalysisSettings {
  detector: unknown;
  /** The sampling. The key `pace` is stored and hashed into the analysis's id, so it cannot be renamed. */
  pace: Sampling;
  events: EventSettings;
  counting: CountingSettings;
  /** Absent from the analyses of releases that knew no catches. Their events stay as they were made. */
  findsCatches?: true;
}

export function digestOf(value: unknown): string {
  const inKeyOrder = (_key: string, item: unknown): unknown =>
    item?.constructor === Object
      ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1)))
      : item;
  return createHash("sha256").update(JSON.stringify(value, inKeyOrder)).digest("hex").slice(0, 12);
}

/** The same model and settings give the same analysis, on any machine. */
export function analysisOf(
  detector: Pick<Detector, "identity" | "modelName">,
  {
    sampling,
    events,
    counting,
  }: { sampling: SamplingSettings; events: EventSettings; counting: CountingSettings },
): Analysis<AnalysisSettings> {
  const settings = {
    detector: detector.identity,
    pace: PROFILES[sampling.profile],
    events,
    counting,
    findsCatches: true,
  } as const;
  return { id: digestOf(settings), model: detector.modelName, settings };
}

/** Makes pending the recordings of a source that another analysis examined. Their earlier results stay. */
export function requestReanalysis(ledger: Ledger, sourceId: number, analysisId: string): void {
  ledger.transaction(() => {
    for (const id of examinedByOthers(ledger, sourceId, analysisId))
      updateRecording(ledger, id, { status: "pending" });
  });
}
