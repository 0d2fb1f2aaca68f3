import { sql } from "kysely";
import { gapsIn, type Problem } from "../../agent/protocol/audit.ts";
import { ShoreError } from "../errors.ts";
import type { Database } from "../store/database.ts";

/** The state of a vessel's chains, as checked on arrival. `verify` checks them afresh, and the files too. */
interface ChainSummary {
  /** The worst that applies. `incomplete`: gaps or unsigned events. `unaccepted`: a new key or chain. */
  state: "sound" | "incomplete" | "unaccepted" | "altered";
  entries: number;
  /** All of a chain's gaps count as one problem, as do all the unsigned events. */
  problems: number;
}

export const IS_SIGNED = sql<boolean>`exists (select 1 from chain_events signed where signed.vessel = unsigned_events.vessel
  and signed.id = unsigned_events.id and signed.revision = unsigned_events.revision)`;

/** Keyed by vessel. A vessel that has sent no entries is absent. */
export async function chainSummaries(database: Database): Promise<Map<string, ChainSummary>> {
  const summaries = new Map<string, ChainSummary>();
  const note = (vessel: string, state: ChainSummary["state"], problems: number, entries = 0): void => {
    const sofar = summaries.get(vessel) ?? { state: "sound", entries: 0, problems: 0 };
    summaries.set(vessel, {
      state: problems > 0 ? state : sofar.state,
      entries: sofar.entries + entries,
      problems: sofar.problems + problems,
    });
  };
  const chains = await chainTotals(database).execute();
  const faults = await database
    .selectFrom("chain_faults")
    .select(({ fn }) => ["vessel", fn.countAll<number>().as("count")])
    .groupBy("vessel")
    .execute();
  for (const { vessel, entries, last } of chains) note(vessel, "incomplete", Number(entries < last), entries);
  const signing = [...summaries.keys()];
  const unsigned =
    signing.length > 0 ? await unsignedTotals(database).where("vessel", "in", signing).execute() : [];
  for (const { vessel } of unsigned) note(vessel, "incomplete", 1);
  for (const { vessel, accepted } of chains) note(vessel, "unaccepted", Number(!accepted));
  for (const { vessel, count } of faults) note(vessel, "altered", count);
  return summaries;
}

export async function chainProblems(database: Database, vessel: string): Promise<Problem[]> {
  const faults = await database
    .selectFrom("chain_faults")
    .select(["subject", "detail"])
    .where("vessel", "=", vessel)
    .orderBy("subject")
    .execute();
  const problems = faults.map((fault): Problem => ({ kind: "altered", ...fault }));
  problems.push(...(await unacceptedChains(database, vessel)));
  const chains = await chainTotals(database).where("vessel", "=", vessel).execute();
  for (const { count } of chains.length > 0
    ? await unsignedTotals(database).where("vessel", "=", vessel).execute()
    : []) {
    const subject = `${count} event${count === 1 ? "" : "s"}`;
    problems.push({
      kind: "added",
      subject,
      detail: "not in the signed record, or its entry has not arrived yet",
    });
  }
  for (const { chain, entries, last } of chains) {
    if (entries >= last) continue;
    const runs = database.selectFrom("chain_batches").select(["first", "last"]);
    problems.push(...gapsIn(chain, await runs.where((where) => where.and({ vessel, chain })).execute()));
  }
  return problems;
}

export async function unacceptedChains(database: Database, vessel: string): Promise<Problem[]> {
  const chains = await database.selectFrom("chains").selectAll().where("vessel", "=", vessel).execute();
  const trusted = new Set(chains.filter(({ accepted }) => accepted).map(({ key }) => key));
  return chains
    .filter(({ accepted }) => !accepted)
    .map(({ chain, key }) => {
      const cause = trusted.has(key) ? "the vessel has begun a new ledger" : "it is signed with a new key";
      const detail = `${cause}; if that is expected, run deckwatch shore accept-key ${vessel} ${key}`;
      return { kind: "unaccepted", subject: `chain ${chain}`, detail };
    });
}

/** Trusts the chains that a vessel has so far signed with this key. */
export async function acceptKey(database: Database, vessel: string, key: string): Promise<void> {
  const { numUpdatedRows } = await database
    .updateTable("chains")
    .set({ accepted: 1 })
    .where((where) => where.and({ vessel, key }))
    .executeTakeFirstOrThrow();
  if (numUpdatedRows > 0n) return;
  throw new ShoreError(
    `Nothing signed with that key has come from ${vessel}. "deckwatch verify" on the box prints its key.`,
  );
}

function unsignedTotals(database: Database) {
  return database
    .selectFrom("unsigned_events")
    .select(({ fn }) => ["vessel", fn.countAll<number>().as("count")])
    .where(({ not }) => not(IS_SIGNED))
    .groupBy("vessel");
}

function chainTotals(database: Database) {
  return database
    .selectFrom("chains")
    .select(({ fn }) => [
      "vessel",
      "chain",
      fn.sum<number>("entries").as("entries"),
      fn.max("last").as("last"),
      fn.min("accepted").as("accepted"),
    ])
    .groupBy(["vessel", "chain"]);
}
