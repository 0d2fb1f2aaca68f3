import { redraftUncut } from "../ledger/findings.ts";
import { unexaminedIds } from "../ledger/service.ts";
import { recordSurvey, retryFailures, survey } from "../pipeline/discover.ts";
import type { Pipeline } from "../pipeline/pipeline.ts";
import type { Attachment } from "./watched-source.ts";

/** Brings the ledger up to date with the files on an attached source. */
export async function takeStock(
  pipeline: Pipeline,
  attachment: Attachment,
  options: { except: readonly string[]; signal: AbortSignal },
): Promise<void> {
  const { ledger, log } = pipeline;
  const { source, id, settling } = attachment;
  const startMs = performance.now();
  const found = await survey(source, options);
  options.signal.throwIfAborted();
  recordSurvey(ledger, source, found);
  if (attachment.retry) {
    for (const link of found.links) log.warn(`${link}: it is a link, and links are not followed.`);
    for (const { path, problem } of found.problems) log.warn(`${path}: ${problem}.`);
    retryFailures(ledger, id);
    redraftUncut(ledger);
  }
  attachment.retry = false;
  attachment.unlisted = found.problems[0] && `${found.problems[0].path}: ${found.problems[0].problem}`;
  settling.note(unexaminedIds(ledger, id), { startMs, endMs: performance.now() });
}
