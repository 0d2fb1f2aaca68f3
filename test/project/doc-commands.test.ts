import { copyFileSync } from "node:fs";
import path from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { readSigningKey } from "../../agent/ledger/chain/signing-key.ts";
import { writeTaughtModel } from "../../agent/vision/taught/file.ts";
import { startBroker } from "../support/broker.ts";
import { ROOT, start } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { drawVideo, nameAt } from "../support/footage.ts";
import { startReceiver, VESSEL } from "../support/receiver.ts";
import { weightsNaming } from "../teaching/taught.ts";
import { codeBlocks, PAGES, wholeProgram } from "./pages.ts";

/** What follows `deckwatch` on each line of a code block, less any comment. */
const LINES = PAGES.flatMap(codeBlocks)
  .flatMap(({ code }) => [...code.matchAll(/^(?:\$ )?(?:sudo )?deckwatch ((?:\\\n|[^#\n])*)/gm)])
  .map(([, line = ""]) => line.replace(/[\\\s]+/g, " ").trim());

/** How a line begins, and why it is not run. docs.test.ts still checks its flags. */
const NOT_RUN = {
  "teach --data shore-data": "it needs reviewed catches, which test/updates/journey.test.ts gives it",
  "propose-line drive/": "it needs moving water, which test/catches/rail.test.ts gives it",
  "scan /media/trip --model catch-model": "the model comes from scripts/train, which needs PyTorch",
  gpu: "it needs a GPU, for which test/vision/gpu.test.ts has a stand-in",
};

const NEEDS_THE_SERVICE = /--config office\.yaml/;
const SERVER_IS_UP = /^(Listening on|Open) http/;
const HOST_OR_ABSOLUTE_PATH = /:\/\/|--host| \/|\d\.\d+\.\d/;

/** For a command that ends its own process, in case a hung share holds that. */
async function deckwatchApart(args: string[]) {
  const env = { DECKWATCH_CONFIG: process.env.DECKWATCH_CONFIG };
  const { code, stdout, stderr } = await start(args, { env }).done;
  return { code, printed: [stdout, stderr] };
}

/** Runs a command in this process, since starting Node for each line would take most of the test's time. */
async function deckwatchHere(args: string[]) {
  if (args[0] === "doctor") return deckwatchApart(args);
  const printed: unknown[] = [];
  const interrupt = () => process.emit("SIGINT");
  vi.spyOn(console, "error").mockImplementation((text) => printed.push(text));
  vi.spyOn(console, "log").mockImplementation((text) => {
    printed.push(text);
    if (SERVER_IS_UP.test(text)) setImmediate(interrupt);
  });
  process.exitCode = 0;
  await (await wholeProgram()).parseAsync(args, { from: "user" }).catch((error) => {
    printed.push(error);
    process.exitCode = 2;
  });
  const code = process.exitCode;
  process.exitCode = 0;
  vi.restoreAllMocks();
  return { code, printed };
}

/** A box whose service has sent one sighting ashore, in a folder with the files that the docs name. */
async function exampleBox() {
  const folder = tempFolder();
  process.chdir(folder);
  onTestFinished(() => process.chdir(ROOT));
  // No browser is to open, and each command leaves a listener for its stop signal.
  process.stdout.isTTY = false;
  process.setMaxListeners(0);
  await drawVideo(`trip/${nameAt(0)}`, { seconds: 6, visits: [[1, 5]] });
  const broker = await startBroker();
  const receiver = await startReceiver({ broker: broker.url });
  const mqtt = { url: broker.url };
  const sources = { folders: ["trip"], settleSeconds: 0 };
  const settings = {
    vessel: VESSEL,
    state: "state",
    workers: 1,
    sources,
    uplink: { mqtt, https: receiver.https },
  };
  vi.stubEnv("DECKWATCH_CONFIG", put(folder, "deckwatch.yaml", JSON.stringify(settings)));
  put(folder, "office.yaml", JSON.stringify({ uplink: { mqtt } }));
  put(folder, "positions.csv", "time,lat,lon\n2025-03-26T14:40:00Z,57,-9.5\n");
  put(
    folder,
    "logbook.csv",
    codeBlocks("docs/ashore/trips.md").find(({ language }) => language === "csv").code,
  );
  put(folder, "account.json", "{}");
  await writeTaughtModel("learnt", { name: "learnt", weights: weightsNaming("opah") });
  copyFileSync(path.join(ROOT, "test/hooks/modules/called.py"), "hooks.py");

  const service = start(["run", "--config", "deckwatch.yaml"]);
  await vi.waitFor(
    async () => {
      const [event] = await receiver.events({ kind: "sighting" });
      expect(event?.clip?.path, service.output.stderr).toBeTruthy();
      copyFileSync(event?.still?.path ?? "", "still.jpg");
    },
    { timeout: 120_000 },
  );

  /** The docs' text, and what stands for it here. The first that fits a place is taken. */
  const standIns: Record<string, string> = {
    "serve --data shore-data": "serve --data second-receiver --port 0",
    "--port 8080": "",
    "add-vessel example-1": "add-vessel not-yet-added",
    " > token": "",
    "shore-data": receiver.data,
    "/var/lib/deckwatch-shore": receiver.data,
    "/media/trip": "trip",
    "scan drive": "scan trip",
    "cam1.mp4": `trip/${nameAt(0)}`,
    "mqtt://localhost": broker.url,
    "--host 10.0.0.5": "--host 127.0.0.1",
    "python2.7": "python3",
    "judge ID": `judge ${(await receiver.events({ kind: "sighting" }))[0].id}`,
    KEY: readSigningKey("state")?.publicKey ?? "",
  };
  const placeholders = new RegExp(Object.keys(standIns).join("|"), "g");

  async function run(line: string) {
    expect(line.replace(placeholders, ""), "This needs a stand-in").not.toMatch(HOST_OR_ABSOLUTE_PATH);
    const args = line.replace(placeholders, (text) => standIns[text] ?? text).split(" ");
    const { code, printed } = await deckwatchHere(args.filter(Boolean));
    expect.soft(code, `deckwatch ${line}\n${printed.join("\n")}`).toBe(0);
  }
  return { service, run };
}

test("every command in the docs' code blocks works", async () => {
  const excused = Object.keys(NOT_RUN);
  expect(excused.filter((beginning) => !LINES.some((line) => line.startsWith(beginning)))).toEqual([]);
  const lines = [...new Set(LINES)].filter(
    (line) => !excused.some((beginning) => line.startsWith(beginning)),
  );
  expect(lines.length).toBeGreaterThan(25);

  // The commands load while the service scans.
  const [{ service, run }] = await Promise.all([exampleBox(), wholeProgram()]);
  for (const line of lines.filter((line) => NEEDS_THE_SERVICE.test(line))) await run(line);
  // The service is the state folder's one writer.
  service.child.kill();
  await service.done;
  for (const line of lines.filter((line) => !NEEDS_THE_SERVICE.test(line))) await run(line);
});
