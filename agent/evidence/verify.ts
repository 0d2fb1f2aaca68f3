import { findCompanions } from "../companions/kinds.ts";
import { readSigningKey } from "../ledger/chain/signing-key.ts";
import { findDamage } from "../ledger/damage.ts";
import { Ledger, ledgerFile } from "../ledger/ledger.ts";
import { sourceTotals } from "../ledger/recordings/sources.ts";
import { UsageError } from "../platform/errors.ts";
import type { Problem } from "../protocol/audit.ts";
import { joinPath, type Source } from "../sources/source.ts";
import { type Survey, survey } from "../sources/survey.ts";
import { holdingsOfBox } from "./box.ts";
import { checkCompanions } from "./companions.ts";
import { holdingsOfFolder, isDeliveredFolder } from "./delivered.ts";
import { checkDrive, type DriveFile } from "./drive.ts";
import { tryHash } from "./files.ts";
import { checkHoldings, type Holdings, type Note } from "./holdings.ts";

/** What `verify` found of one vessel. */
export interface Report {
  /** Set only ashore. */
  vessel?: string;
  chains: { id: string; key: string; entries: number; hash: string }[];
  checked: { events: number; files: number; videos: number; companions: number };
  problems: Problem[];
  notes: Note[];
}

export interface Task {
  folder: Source | undefined;
  signal: AbortSignal;
}

/** Where a vessel's chain is kept. */
interface ChainHolder {
  holdings(): Promise<Holdings>;
  /** Undefined if no key is known, as on a machine that has only a delivered folder. */
  trustedKeys: string[] | undefined;
  /** The ledger's number for the folder, if that is where a source was scanned. */
  source?: number;
}

export async function verifyBox(state: string, task: Task): Promise<Report> {
  const { folder, signal } = task;
  const damage = findDamage(state);
  if (damage) {
    const problems = [
      { kind: "altered", subject: ledgerFile(state), detail: `it is damaged: ${damage}` } as const,
    ];
    return { chains: [], checked: { events: 0, files: 0, videos: 0, companions: 0 }, problems, notes: [] };
  }
  const ledger = Ledger.openForReading(state);
  try {
    const key = readSigningKey(state)?.publicKey;
    const source = sourceTotals(ledger).find((known) => known.key === folder?.key)?.id;
    return await check(
      { holdings: async () => holdingsOfBox(ledger, signal), trustedKeys: key ? [key] : undefined, source },
      task,
    );
  } finally {
    ledger.close();
  }
}

/** Checks what a holder has and any drive against it, or else a delivered folder against its own chain. */
export async function check(holder: ChainHolder, { folder, signal }: Task): Promise<Report> {
  const isDelivered = folder && isDeliveredFolder(folder.root);
  const holdings = await (isDelivered
    ? holdingsOfFolder(folder.root, holder.trustedKeys, signal)
    : holder.holdings());
  const audit = await checkHoldings(holdings);
  const report = {
    chains: audit.chains.map(({ id, key, head }) => ({ id, key, entries: head.number, hash: head.hash })),
    checked: { ...audit.checked, videos: 0, companions: 0 },
    problems: audit.problems,
    notes: audit.notes,
  };
  if (!folder || isDelivered) return report;

  const { source } = holder;
  const found = await survey(folder, { signal });
  const files = await readDrive(folder, found, signal);
  const drive = checkDrive(files, audit, source);
  const paths = findCompanions(
    found.companions,
    found.others.map(({ path }) => path),
  ).map(({ path }) => path);
  const signed = holdings.companions ?? [...audit.companions.values()];
  const companions = await checkCompanions(folder, paths, { signed, source, signal });
  if (!(await folder.isAttached()))
    throw new UsageError(`${folder.root} was pulled while it was being read.`);
  if (files.length + drive.problems.length + drive.notes.length + companions.checked === 0)
    throw new UsageError(`${folder.root} holds no video. Give the folder that was scanned.`);
  return {
    ...report,
    checked: { ...report.checked, videos: files.length, companions: companions.checked },
    problems: [...report.problems, ...drive.problems, ...companions.problems],
    notes: [...report.notes, ...drive.notes, ...companions.notes],
  };
}

async function readDrive(
  folder: Source,
  { recordings, problems }: Survey,
  signal: AbortSignal,
): Promise<DriveFile[]> {
  const files: DriveFile[] = problems.map(({ path, problem }) => ({
    path,
    bytes: 0,
    isMissing: false,
    cause: problem,
  }));
  for (const { path, bytes } of recordings) {
    files.push({ bytes, ...(await tryHash(joinPath(folder.root, path), path.toString(), signal)) });
  }
  return files;
}
