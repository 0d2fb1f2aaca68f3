import { retryFailedCopies } from "../../companions/copies.ts";
import { retryIncompleteFiles } from "../../ledger/events/drafts.ts";
import { unexaminedIds } from "../../ledger/service.ts";
import type { Pipeline } from "../../pipeline/pipeline.ts";
import { recordSurvey } from "../../pipeline/recordings/discover.ts";
import { retryFailures } from "../../pipeline/recordings/failures.ts";
import { type Survey, survey } from "../../sources/survey.ts";
import type { Attachment } from "./watched-source.ts";

/** A growing log is read again from its start, so reading logs is limited to this share of the time. */
const LOG_SHARE = 0.05;

/** Brings the ledger up to date with the files on an attached source. */
export async function takeStock(
  pipeline: Pipeline,
  attachment: Attachment,
  options: { except: readonly string[]; signal: AbortSignal },
): Promise<Survey> {
  const { ledger, log } = pipeline;
  const { source, id, settling } = attachment;
  const startMs = performance.now();
  const found = await survey(source, options);
  options.signal.throwIfAborted();
  recordSurvey(pipeline, source, found);
  const unlisted = found.problems.map(({ path, problem }) => `${path}: ${problem}`);
  if (attachment.retry) {
    for (const link of found.links) log.warn(`${link}: it is a link, and links are not followed.`);
    for (const problem of unlisted) log.warn(`${problem}.`);
    await retryFailures(pipeline, id);
    retryIncompleteFiles(ledger);
    retryFailedCopies(ledger);
  }
  attachment.retry = false;
  attachment.unlisted = unlisted[0];
  settling.note(unexaminedIds(ledger, id), { startMs, endMs: performance.now() });
  return found;
}

/** Loads the logs among a source's other files, or postpones that if `LOG_SHARE` would be exceeded. */
export async function takeInLogs(
  { voyage, log }: Pipeline,
  { source, id, logs }: Attachment,
  { others }: Survey,
  options: { signal: AbortSignal; onProgress(): void },
): Promise<void> {
  const startMs = performance.now();
  logs.owed = others.length > 0 && startMs < logs.notBeforeMs;
  if (logs.owed) return;
  const intake = await voyage.takeIn(source, id, others, options);
  const tookMs = intake.loaded > 0 ? performance.now() - startMs : 0;
  logs.notBeforeMs = startMs + tookMs / LOG_SHARE;
  for (const { path, problem } of intake.problems.filter(({ path }) => !logs.refused.has(path))) {
    logs.refused.add(path);
    log.warn(`${path} was not loaded: ${problem}.`);
  }
}

/** When a source next needs a survey even if nothing on it changes, on the monotonic clock. */
export function nextSurveyMs({ settling, logs, companionsDueMs }: Attachment): number {
  return Math.min(settling.nextSurveyMs, logs.owed ? logs.notBeforeMs : Infinity, companionsDueMs);
}
