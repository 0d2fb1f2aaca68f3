import { execFileSync } from "node:child_process";
import { cpSync, readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import Database from "better-sqlite3";
import { Kysely, Migrator, PostgresDialect } from "kysely";
import pg from "pg";
import { describe, expect, test } from "vitest";
import { fleetFrom } from "../../agent/cli/shore/environment.ts";
import { ledgerFile } from "../../agent/ledger/ledger.ts";
import * as messages from "../../shore/migrations/001-messages.ts";
import * as review from "../../shore/migrations/002-review.ts";
import * as evidence from "../../shore/migrations/003-evidence.ts";
import { deckwatch, deckwatchJson, launch } from "../support/cli.ts";
import { fleetEnvironment } from "../support/fleet.ts";
import { settingsFile, tempFolder } from "../support/folders.ts";
import { eventsIn } from "../support/footage.ts";
import { arrivedFiles, serveShore, VESSEL } from "../support/receiver.ts";

function unpack(archive: string) {
  const folder = tempFolder();
  execFileSync("tar", ["-xzf", path.join(import.meta.dirname, archive), "-C", folder]);
  const text = readFileSync(path.join(folder, "release.json"), "utf8");
  const [state, shore] = [path.join(folder, "state"), path.join(folder, "shore")];
  const madeIn = JSON.parse(text).folder;
  const release = JSON.parse(text.replaceAll(`${madeIn}/state`, state).replaceAll(`${madeIn}/shore`, shore));
  return { ...release, folder, state, shore };
}

describe.each(readdirSync(import.meta.dirname).filter((name) => name.endsWith(".tar.gz")))(
  "what %s stored",
  (archive) => {
    test.each(["before", "after"])(
      "lists as it did then, and verifies, %s a writer migrates it",
      async (when) => {
        const { folder, state, shore, listings } = unpack(archive);
        if (when === "after") expect((await deckwatch("scan", tempFolder(), "--state", state)).code).toBe(0);
        const stored = readFileSync(ledgerFile(state));
        for (const { args, listed } of listings) {
          const { stdout } = await launch([...args, "--json"], { cwd: folder }).done;
          expect(JSON.parse(stdout), args.join(" ")).toMatchObject(listed);
        }
        expect((await deckwatch("verify", "--state", state)).code).toBe(0);
        expect((await deckwatch("verify", "--data", shore)).code).toBe(0);
        expect(readFileSync(ledgerFile(state)).equals(stored)).toBe(true);
      },
    );

    test("sends what waited in its outbox, with its old token", async () => {
      const { state, shore, token } = unpack(archive);
      const { url } = await serveShore(shore, "--port", "0");
      const config = settingsFile({ vessel: VESSEL, state, uplink: { https: { url, token } } });
      expect((await deckwatch("sync", "--config", config)).code).toBe(0);
      const ashore = await deckwatchJson("shore", "events", "--data", shore);
      expect(ashore.map(({ id }) => id)).toEqual(eventsIn(state).map(({ id }) => id));
      expect(ashore.map(arrivedFiles)).toEqual([
        ["still", "tracks", "clip"],
        [],
        ["still", "tracks", "clip"],
      ]);
    });

    test("is refused untouched once a newer release has written to it", async () => {
      const { state } = unpack(archive);
      const newer = new Database(ledgerFile(state));
      newer.pragma("user_version = 9999");
      newer.close();
      const before = readFileSync(ledgerFile(state));
      for (const args of [["events"], ["scan", tempFolder()]]) {
        expect(await deckwatch(...args, "--state", state)).toMatchObject({
          code: 2,
          stderr: expect.stringContaining("newer Deckwatch"),
        });
      }
      expect(readFileSync(ledgerFile(state)).equals(before)).toBe(true);
    });
  },
);

describe("a verdict of shore schema 003", () => {
  const VERDICT = { state: "confirmed", label: "deckhand", by: "reviewer", at: "2025-03-27T09:00:00.000Z" };

  /** It was given to an event that a corrected clock has since withdrawn, and so had been lost. */
  function withLostVerdict() {
    const release = unpack("0.1.0.tar.gz");
    const database = new Database(path.join(release.shore, "shore.sqlite"));
    const row = database.prepare("SELECT * FROM events WHERE kind = 'sighting'").get();
    const event = JSON.parse(row.body);
    const [start, end] = [event.start, event.end].map((time) =>
      new Date(Date.parse(time) - 60_000).toISOString(),
    );
    const body = JSON.stringify({ ...event, id: "earlier", withdrawn: true, start, end });
    const lost = {
      ...row,
      id: "earlier",
      withdrawn: 1,
      start_ms: Date.parse(start),
      end_ms: Date.parse(end),
      body,
    };
    database.prepare(`INSERT INTO events VALUES (${Object.keys(lost).map((name) => `@${name}`)})`).run(lost);
    database
      .prepare("INSERT INTO verdicts VALUES (?, 'earlier', 'confirmed', 'deckhand', 'reviewer', ?)")
      .run(VESSEL, Date.parse(VERDICT.at));
    database.close();
    return { ...release, id: event.id };
  }

  test("finds its footage again ashore, and enters the history", async () => {
    const { shore, id } = withLostVerdict();
    expect(await deckwatchJson("shore", "events", "--data", shore)).toMatchObject([{ id, verdict: VERDICT }]);
    const history = await deckwatchJson("shore", "history", "--vessel", VESSEL, "--data", shore);
    expect(history).toMatchObject([{ by: VERDICT.by, at: VERDICT.at, change: "label deckhand" }]);
    expect(
      (await deckwatchJson("shore", "report", "--vessel", VESSEL, "--data", shore)).coverage,
    ).toMatchObject([{ missingShare: 0 }]);
  });

  test("does so on PostgreSQL", async () => {
    const [{ shore, id }, env] = [withLostVerdict(), await fleetEnvironment()];
    const old = new Database(path.join(shore, "shore.sqlite"));
    const db = new Kysely({ dialect: new PostgresDialect({ pool: new pg.Pool(fleetFrom(env).postgres) }) });
    const released = { "001-messages": messages, "002-review": review, "003-evidence": evidence };
    await new Migrator({ db, provider: { getMigrations: async () => released } }).migrateToLatest();
    for (const { name } of await db.introspection.getTables())
      for (const row of old.prepare(`SELECT * FROM ${name}`).all())
        await db.insertInto(name).values(row).execute();
    await db.destroy();
    old.close();
    const { stdout } = await launch(["shore", "events", "--data", tempFolder(), "--json"], { env }).done;
    expect(JSON.parse(stdout)).toMatchObject([{ id, verdict: VERDICT }]);
  });

  test("that was given on a box is listed there, and is sent ashore", async () => {
    const [{ state, shore: reviewed, id }, { shore, token }] = [withLostVerdict(), unpack("0.1.0.tar.gz")];
    cpSync(reviewed, path.join(state, "review"), { recursive: true });
    const { url } = await serveShore(shore, "--port", "0");
    const config = settingsFile({ vessel: VESSEL, state, uplink: { https: { url, token } } });
    expect((await deckwatch("sync", "--config", config)).code).toBe(0);
    expect((await deckwatchJson("events", "--state", state))[0]).toMatchObject({ id, verdict: VERDICT });
    expect((await deckwatchJson("shore", "events", "--data", shore))[0].verdict).toEqual({
      ...VERDICT,
      by: "reviewer (on the box)",
    });
  });
});
