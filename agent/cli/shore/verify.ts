import { holdingsAshore } from "../../../shore/evidence/holdings.ts";
import { acceptedKeys, vesselsHeard } from "../../../shore/evidence/records.ts";
import { check, type Report, type Task } from "../../evidence/verify.ts";
import { UsageError } from "../../platform/errors.ts";
import { didYouMean } from "../../platform/spelling.ts";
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
