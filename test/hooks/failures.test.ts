import { expect, test, vi } from "vitest";
import { start } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { moduleFile, PYTHONS, tripOf } from "./service.ts";

/** Hooks that take the first file, and do `act` at the second. */
function pythonHook(act: string, more = "") {
  const source = `import os, sys, time
def register_camera(name): return {"camera_id": name}
def post_video_content(camera_name, camera_id, filepath, timestamp):
    if open(filepath).read() == "two":
        ${act}
    return True
${more}`;
  return put(tempFolder(), "hook.py", source);
}

function javaScriptHook(act: string, more = "") {
  const source = `exports.register_camera = (name) => name;
exports.post_video_content = async (camera, id, file) => {
  if (require("fs").readFileSync(file, "utf8") === "two") { ${act}; }
  return true;
};
${more}`;
  return put(tempFolder(), "hook.cjs", source);
}

const QUESTION = 'await require("readline/promises").createInterface(process.stdin).question("Which box?")';

test.each([
  ...PYTHONS.flatMap((python) => [
    ["throws", python, pythonHook('raise ValueError("no box")'), "hook.py, line 5: ValueError: no box"],
    ["exits", python, pythonHook("sys.exit(0)"), "it called sys.exit(0)"],
    ["prompts", python, pythonHook('input("Which box?")'), "it asked a question"],
  ]),
  ["dies", "python3", pythonHook("os._exit(3)"), "its process ended with code 3"],
  ["throws", "node", javaScriptHook('throw new Error("no box")'), "no box"],
  ["exits", "node", javaScriptHook("process.exit(0)"), "its process ended with code 0"],
  ["prompts", "node", javaScriptHook(QUESTION), "the answer to a question"],
])(
  "a hook that %s under %s is explained, and loses nothing",
  async (_, python = "", hook = "", cause = "") => {
    const { run } = tripOf("one", "two");
    const { code, stdout, stderr } = await run(hook, "--python", python, "--json");
    expect([code, JSON.parse(stdout)]).toMatchObject([1, { posted: 1, waiting: 1 }]);
    expect(stderr).toContain(`deckwatch: ${hook} failed in post_video_content: `);
    expect(stderr).toContain(cause);
  },
);

test("a hook that hangs is stopped at the time limit", async () => {
  const { code, stderr } = await tripOf("one").run(
    pythonHook("pass", "time.sleep(1000)"),
    "--timeout",
    "0.5",
  );
  expect([code, stderr]).toEqual([
    2,
    expect.stringContaining("it was stopped after 0.5 s without an answer"),
  ]);
});

test("while a hook hangs no second import starts, and after a kill the next goes on from that file", async () => {
  const { folder, state, run } = tripOf("one", "two");
  const running = start(["import", folder, pythonHook('print("stuck"); time.sleep(1000)'), "--state", state]);
  await vi.waitFor(() => expect(running.output.stderr).toContain("hook: stuck"), { timeout: 90_000 });
  expect((await run(moduleFile("called.py"))).stderr).toContain("is in use by another import");

  running.child.kill("SIGKILL");
  await running.done;
  const { stdout } = await run(pythonHook('print("{noise")'), "--json");
  expect(JSON.parse(stdout)).toMatchObject({ posted: 1, postedBefore: 1, failure: null });
});

test.each(PYTHONS)(
  "what a hook stores in db outlasts its death, dates and tuples included (%s)",
  async (python) => {
    const hook = pythonHook(
      "pass",
      `import datetime
NOTE = {"at": datetime.date(2025, 3, 26), "pair": (1, 2), "id": 2**60 + 1}
def assign_job_ids(importer, db, unscheduled):
    if "note" not in db:
        db["note"] = NOTE
        db["scrap"] = 1
        del db["scrap"]
        os._exit(1)
    assert db["note"] == NOTE and "scrap" not in db
    unscheduled[0]["job_id"] = "in place"`,
    );
    const { run, records } = tripOf("one");
    expect([(await run(hook, "--python", python)).code, (await run(hook, "--python", python)).code]).toEqual([
      1, 0,
    ]);
    expect(await records()).toMatchObject([{ job_id: "in place" }]);
  },
);

test("a JavaScript hook's jobs are stored and registered", async () => {
  const hook = javaScriptHook(
    "",
    `exports.assign_job_ids = (importer, db, [record]) => { db.set(record.key, { ...record, job_id: 7, shard_id: "a" }); return 7; };
exports.register_jobs = (importer, db, jobs) => console.log(JSON.stringify([jobs, [...db.values()].map((one) => one.job_id)]));`,
  );
  const { stdout, stderr } = await tripOf("one").run(hook);
  expect(stdout).toContain("Job ID: 7");
  expect(stderr).toContain('hook: [[[7,"a"]],[7]]');
});

test.each([
  ['print "old"', /cannot be loaded: hook.py, line 1: SyntaxError.*under Python 3.*choose the interpreter/],
  ["def register_camera(name): pass", /is no hook module: it lacks post_video_content/],
])("the module %j is refused with the way out", async (source, message) => {
  const { code, stderr } = await tripOf("one").run(put(tempFolder(), "hook.py", source));
  expect([code, stderr]).toEqual([2, expect.stringMatching(message)]);
});
