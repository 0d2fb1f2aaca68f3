import path from "node:path";
import { receiptsOf } from "../../../shore/evidence/receipts.ts";
import { acceptedKeys, Records, vesselsHeard } from "../../../shore/evidence/records.ts";
import { unacceptedChains } from "../../../shore/evidence/state.ts";
import { nameOf } from "../../../shore/store/files.ts";
import type { Store } from "../../../shore/store/store.ts";
import { filesBelow } from "../../evidence/files.ts";
import type { Holdings } from "../../evidence/holdings.ts";
import { check, type Task } from "../../evidence/verify.ts";
import { UsageError } from "../../platform/errors.ts";
import { didYouMean } from "../../platform/spelling.ts";
import type { Problem } from "../../protocol/audit.ts";
import type { Report } from "../footage/verify.ts";
import { withStore } from "./store.ts";

export async function verifyShore(options: { data: string; vessel?: string }, task: Task): Promise<Report[]> {
  const reports: Report[] = [];
  await withStore(options, { create: false }, async (store) => {
    const heard = await vesselsHeard(store.database);
    const vessels = heard.filter((vessel) => vessel === (options.vessel ?? vessel));
    if (vessels.length === 0)
      throw new UsageError(
        `Nothing has come from ${options.vessel ?? "any vessel"}, so there is nothing to verify.${didYouMean(options.vessel ?? "", heard)}`,
      );
    if (task.folder && vessels.length > 1) throw new UsageError("Say with --vessel whose folder this is.");
    for (const vessel of vessels) {
      const trustedKeys = await acceptedKeys(store.database, vessel);
      const holdings = () => holdingsAshore(store, vessel, task.signal);
      reports.push({ vessel, ...(await check({ holdings, trustedKeys }, task)) });
    }
  });
  return reports;
}

async function holdingsAshore(store: Store, vessel: string, signal: AbortSignal): Promise<Holdings> {
  const records = new Records(store, vessel);
  return {
    batches: await records.batches(),
    events: records.events(),
    readFile: (event, kind) => records.readFile({ kind, sha256: event[kind]?.sha256 ?? "" }, signal),
    ownProblems: async () => [
      ...records.problems,
      ...(await unacceptedChains(store.database, vessel)),
      ...(await strayFiles(store, vessel)),
    ],
  };
}

/** A bucket is not listed. */
async function strayFiles({ database, folder }: Store, vessel: string): Promise<Problem[]> {
  const files = await filesBelow(path.join(folder, "files", vessel));
  const taken = new Set(
    (await receiptsOf(database, vessel)).map((key) => path.join(folder, nameOf(vessel, key))),
  );
  return files
    .filter((file) => !taken.has(file))
    .map((subject) => ({ kind: "added", subject, detail: "it did not come from the vessel" }));
}
