import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import Database from "better-sqlite3";
import { describe, expect, test } from "vitest";
import { ledgerFile } from "../../agent/ledger/ledger.ts";
import { deckwatch, deckwatchJson, launch } from "../support/cli.ts";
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
