import type { Report } from "../cli/footage/verify.ts";
import { survey } from "../pipeline/recordings/discover.ts";
import { UsageError } from "../platform/errors.ts";
import { joinPath, type Source } from "../sources/source.ts";
import { holdingsOfFolder, isDeliveredFolder } from "./delivered.ts";
import { checkDrive, type DriveFile } from "./drive.ts";
import { readingOf } from "./files.ts";
import { checkHoldings, type Holdings } from "./holdings.ts";

export interface Task {
  folder: Source | undefined;
  signal: AbortSignal;
}

/** Where a vessel's chain is kept. */
export interface Keeper {
  holdings(): Promise<Holdings>;
  /** Undefined where none is known, as on a machine that has only a delivered folder. */
  trustedKeys: string[] | undefined;
  /** The ledger's number for the folder, if that is where a source was scanned. */
  source?: number;
}

/** Checks what a keeper holds and any drive against it, or else a delivered folder against its own chain. */
export async function check(keeper: Keeper, { folder, signal }: Task): Promise<Report> {
  const isDelivered = folder && isDeliveredFolder(folder.root);
  const holdings = isDelivered
    ? holdingsOfFolder(folder.root, keeper.trustedKeys, signal)
    : keeper.holdings();
  const verdict = await checkHoldings(await holdings);
  const files = folder && !isDelivered ? await readDrive(folder, signal) : undefined;
  const drive = files && checkDrive(files, verdict, keeper.source);
  if (files?.length === 0 && drive?.problems.length === 0 && drive.notes.length === 0)
    throw new UsageError(`${folder?.root} holds no video. Give the folder that was scanned.`);
  return {
    chains: verdict.chains.map(({ id, key, head }) => ({ id, key, entries: head.number, hash: head.hash })),
    checked: { ...verdict.checked, videos: files?.length ?? 0 },
    problems: verdict.problems.concat(drive?.problems ?? []),
    notes: verdict.notes.concat(drive?.notes ?? []),
  };
}

async function readDrive(folder: Source, signal: AbortSignal): Promise<DriveFile[]> {
  const { recordings, problems } = await survey(folder, { signal });
  const files: DriveFile[] = problems.map(({ path, problem }) => ({
    path,
    bytes: 0,
    isMissing: false,
    cause: problem,
  }));
  for (const { path, bytes } of recordings) {
    files.push({ bytes, ...(await readingOf(joinPath(folder.root, path), path.toString(), signal)) });
  }
  if (!(await folder.isAttached()))
    throw new UsageError(`${folder.root} was pulled while it was being read.`);
  return files;
}
