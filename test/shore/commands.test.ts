import { readdirSync, readFileSync, rmSync } from "node:fs";
import path from "node:path";
import Sqlite from "better-sqlite3";
import { expect, test } from "vitest";
import { freePort } from "../../scripts/src/local-shore.ts";
import { deckwatch, deckwatchJson, launch } from "../support/cli.ts";
import { fleetEnvironment } from "../support/fleet.ts";
import { settingsFile, tempFolder } from "../support/folders.ts";
import { sampleEvent, seededState } from "../support/outbox.ts";
import { arrivedFiles, serveShore, startReplica, VESSEL } from "../support/receiver.ts";
import { clientFor } from "./client.ts";

test("from a new receiver to listed clips, through an outage, a lost file and a resync", async () => {
  const data = path.join(tempFolder(), "shore data");
  const { state } = seededState(2, { clip: 50_000 });
  const port = await freePort();
  const { stdout: printed } = await deckwatch("shore", "add-vessel", VESSEL, "--data", data);
  expect(printed).toMatch(/^\w+\n$/);
  const token = printed.trim();
  const url = `http://127.0.0.1:${port}`;
  const config = ["--config", settingsFile({ state, uplink: { https: { url, token } } })];

  const outage = await deckwatch("sync", ...config);
  expect(outage).toMatchObject({ code: 1, stdout: `${url}: 0 items delivered (0 B), 4 unsent\n` });
  expect(outage.stderr).toMatch(/^http:.*: the connection was refused.*\n$/);

  const receiver = await serveShore(data, "--port", String(port));
  const satellite = await deckwatch("sync", ...config, "--profile", "satellite");
  expect(satellite).toMatchObject({ code: 0, stderr: "" });
  expect(satellite.stdout).toContain(
    "Kept on board: 2 clips (100.0 kB); the satellite profile does not send them.",
  );
  expect(await deckwatchJson("sync", ...config)).toMatchObject({
    destinations: [{ sentItems: 2 }],
    kept: [],
  });

  const events = await deckwatchJson("shore", "events", "--data", path.relative(".", data));
  expect(events.map(arrivedFiles)).toEqual([["clip"], ["clip"]]);
  expect(events[0]).toMatchObject({ vessel: VESSEL, clip: { path: expect.stringMatching(/^\/.*\.mp4$/) } });

  rmSync(events[0].clip.path);
  const dryRun = await deckwatch("resync", "--dry-run", ...config);
  expect(dryRun).toMatchObject({ code: 0, stdout: `${url}: lacks 1 of 4 items (50.0 kB)\n` });
  expect(await deckwatch("resync", ...config)).toMatchObject({ code: 0, stderr: "" });
  expect(arrivedFiles(events[0])).toEqual(["clip"]);

  receiver.child.kill("SIGTERM");
  expect(await receiver.done).toMatchObject({ code: 0, stderr: "" });
  for (const name of readdirSync(data).filter((name) => name.includes("sqlite"))) {
    expect(readFileSync(path.join(data, name)).includes(token)).toBe(false);
  }
});

test("beside a running receiver, a vessel is added once, and a replaced token stops working", async () => {
  const data = tempFolder();
  const add = (...args: string[]) => deckwatch("shore", "add-vessel", VESSEL, "--data", data, ...args);
  const brokerDown = `mqtt://127.0.0.1:${await freePort()}`;
  const [{ url }, first] = await Promise.all([serveShore(data, "--port", "0", "--mqtt", brokerDown), add()]);
  const statusWith = async ({ stdout }: typeof first) =>
    (await fetch(`${url}/v1/vessel`, { headers: { authorization: `Bearer ${stdout.trim()}` } })).status;

  expect(await add()).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/has a token already.*--replace/),
  });
  expect(await statusWith(first)).toBe(200);
  const second = await add("--replace");
  expect([await statusWith(first), await statusWith(second)]).toEqual([401, 200]);

  const rival = await deckwatch("shore", "serve", "--data", tempFolder(), "--port", new URL(url).port);
  expect(rival).toMatchObject({ code: 2, stderr: expect.stringMatching(/already in use.*another --port/) });
});

test.each([
  [["shore", "events"], /holds no receiver's data/],
  [["shore", "add-vessel", "a/b"], /letters, digits/],
  [["shore", "serve", "--host", "shore.invalid"], /unencrypted.*--tls-cert/],
  [["shore", "serve", "--mqtt", "localhost:1883"], /--mqtt: write it like mqtts:/],
  [["sync"], /nowhere to send to/],
])("%j is wrong usage, told in one line", async (args, message) => {
  const { code, stderr } = await deckwatch(...args, args[0] === "sync" ? "--state" : "--data", tempFolder());
  expect(stderr).toMatch(message);
  expect([code, stderr.trimEnd().split("\n").length]).toEqual([2, 1]);
});

test("a database from a newer release is refused, and not a byte of it changes", async () => {
  const data = tempFolder();
  const file = path.join(data, "shore.sqlite");
  new Sqlite(file).exec("CREATE TABLE kysely_migration AS SELECT '999-future' AS name").close();
  const before = readFileSync(file);
  expect(await deckwatch("shore", "serve", "--data", data, "--port", "0")).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/^.*newer release.*upgrade.*\n$/),
  });
  expect([readdirSync(data), readFileSync(file)]).toEqual([["shore.sqlite"], before]);
});

test("on PostgreSQL and S3, the commands need no folder in common, and show no password", async () => {
  const env = await fleetEnvironment();
  const shore = (args: string[], change = {}) =>
    launch(["shore", ...args, "--data", tempFolder()], { env: { ...env, ...change } }).done;
  expect(await shore(["events"])).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/no receiver's data/),
  });
  const token = (await shore(["add-vessel", VESSEL])).stdout.trim();
  const vessel = clientFor({ url: (await startReplica({ environment: env })).server.url, token });
  await vessel.send(sampleEvent(0));
  expect(JSON.parse((await shore(["events", "--json"])).stdout)).toMatchObject([{ vessel: VESSEL }]);
  expect(await shore(["revoke-vessel", VESSEL])).toMatchObject({ code: 0 });
  expect((await vessel.send(sampleEvent(1))).status).toBe(401);

  const url = new URL(env.DECKWATCH_DATABASE_URL ?? "");
  const PGPASSWORD = url.password;
  for (const password of ["s3cret", ""]) {
    url.password = password;
    const { code, stderr } = await shore(["events"], { DECKWATCH_DATABASE_URL: url.href, PGPASSWORD });
    expect([code, stderr]).toEqual([2, expect.stringMatching(/^.*cannot be opened.*password.*\n$/)]);
    expect(stderr).not.toContain("s3cret");
  }
});
