// `doctor` runs outside the service's sandbox, and reaches files that the service cannot. So each path is
// checked twice: against the systemd unit, which governs the next start, and by asking the running service
// whether it can reach the path now.
import { execFile } from "node:child_process";
import path from "node:path";
import { promisify } from "node:util";
import { z } from "zod";
import { withinMs } from "../platform/abandon.ts";
import { findProgram } from "../platform/children.ts";
import { resolveLinks } from "../platform/files.ts";
import { lookAt, type Reach, reachSchema } from "../platform/reach.ts";
import { readYamlFile } from "../platform/yaml.ts";
import { askService } from "../service/commands/control.ts";
import { isBuiltIn } from "../vision/model/built-in.ts";
import { readManifest } from "../vision/model/manifest.ts";
import type { CheckResult } from "./check.ts";
import type { BoxSettings } from "./settings.ts";
import { type Rule, readUnit, requiredPaths, ruleFor, rulesOf, settingsFileOf, type Unit } from "./unit.ts";

const PATIENCE_MS = 20_000;
const EDIT = 'Run "sudo systemctl edit deckwatch", add under [Service]';
const RESTART = '"sudo systemctl restart deckwatch"';
/** Python code that prints where onnxruntime is installed, without loading it. */
const WHERE_IS_ONNXRUNTIME = 'import importlib.util as u; print(u.find_spec("onnxruntime").origin)';

/** A path that the service must reach. */
interface Need {
  key: string;
  file: string;
  /** What a drop-in should name: the path, or a folder that also holds what goes with it. */
  grant: string;
  writes: boolean;
}

export async function checkSandbox(
  settings: BoxSettings,
  settingsFile: string | undefined,
  signal: AbortSignal,
): Promise<CheckResult[]> {
  const needs = await needsOf(settings, settingsFile, signal);
  const paths = needs.map(({ file }) => file);
  const [unit, theirs, ours] = await Promise.all([
    unitOf(settings, settingsFile, signal),
    askForReaches(settings.state, paths, signal),
    Promise.all(paths.map((file) => lookAt(file, signal))),
  ]);
  if (!unit && !theirs) return [];

  const rules = unit ? rulesOf(unit) : [];
  const faults = await Promise.all([
    ...needs.map(async (need, at) => {
      const own = ours[at] as Reach;
      return (await judgeByUnit(need, rules, signal)) ?? (theirs && judgeByService(need, own, theirs[at]));
    }),
    ...(unit ? requiredPaths(unit) : []).map(async ({ key, file }) => {
      const { identity, problem } = await lookAt(file, signal);
      const remedy = `Run "sudo systemctl edit deckwatch", and put a dash before it: ${key}=-${file}`;
      const detail = `the service does not start without ${file}, which its unit names: ${problem}`;
      return identity ? undefined : fault(detail, remedy);
    }),
  ]);
  const found = faults.filter((one) => one !== undefined);
  if (found.length > 0) return found;
  const judges = [...(unit ? ["its unit allows"] : []), ...(theirs ? ["the running service reaches"] : [])];
  const detail = `${judges.join(", and ").replace(/^its/, "the service's")} every path in the settings`;
  return [{ check: "sandbox", ok: true, detail }];
}

function fault(detail: string, remedy: string): CheckResult {
  return { check: "sandbox", ok: false, detail, remedy };
}

/** The service's unit, if these are the settings that it runs with. Its sandbox binds no other settings. */
async function unitOf(
  { state }: BoxSettings,
  settingsFile: string | undefined,
  signal: AbortSignal,
): Promise<Unit | undefined> {
  if (!settingsFile) return undefined;
  const unit = await readUnit(signal);
  const its = unit && (await settingsFileOf(unit));
  if (!its || (await resolveLinks(its)) !== (await resolveLinks(path.resolve(settingsFile))))
    return undefined;
  // A --state that overrides the file's also marks the settings as not the service's, unless the unit gives
  // it.
  const written = readYamlFile(settingsFile, z.looseObject({ state: z.string().optional() }), () => {}).state;
  const isOwnState = written === undefined || path.resolve(path.dirname(settingsFile), written) === state;
  return isOwnState || unit.get("ExecStart")?.includes(state) ? unit : undefined;
}

/** Asks the running service which paths it can reach. Undefined if none runs or it gives no usable answer. */
async function askForReaches(
  state: string,
  paths: string[],
  signal: AbortSignal,
): Promise<Reach[] | undefined> {
  const ask = (limited: AbortSignal) => askService(state, { trial: "paths", paths }, limited);
  const answer = await withinMs(PATIENCE_MS, signal, ask).catch(() => undefined);
  return z.array(reachSchema).safeParse(answer?.reaches).data;
}

async function judgeByUnit(
  need: Need,
  rules: readonly Rule[],
  signal: AbortSignal,
): Promise<CheckResult | undefined> {
  if (rules.length === 0) return undefined;
  const { key, file, writes } = need;
  const real = await withinMs(PATIENCE_MS, signal, () => resolveLinks(file)).catch(() => file);
  const named = `${key}: ${file}${real === file ? "" : `, which leads to ${real},`}`;
  // A link and its target must both be visible to the service.
  for (const [step, grant] of [
    [file, need.grant],
    [real, path.resolve(real, path.relative(file, need.grant))],
  ] as const) {
    const rule = ruleFor(rules, step);
    if (rule?.effect === "sealed" || rule?.effect === "emptied")
      return fault(
        `${named} is hidden from the service by ${rule.setting}`,
        remedyForHidden(rule, grant, writes),
      );
  }
  const rule = ruleFor(rules, real);
  if (!writes || rule?.effect !== "read-only") return undefined;
  return fault(`${named} is read-only to the service, by ${rule.setting}`, remedyForReadOnly(real));
}

function remedyForHidden({ setting }: Rule, grant: string, writes: boolean): string {
  if (setting.startsWith("InaccessiblePaths"))
    return "Move it elsewhere, such as under /srv or /etc/deckwatch.";
  const bind = `${writes ? "BindPaths" : "BindReadOnlyPaths"}=${optional(grant)}`;
  const lines =
    setting === "ProtectHome=yes" ? `the lines ProtectHome=tmpfs and ${bind}` : `the line ${bind}`;
  return `${EDIT} ${lines}, and run ${RESTART}. Or move it, to somewhere under /srv or /opt.`;
}

function remedyForReadOnly(folder: string): string {
  return `${EDIT} the line ReadWritePaths=${optional(folder)}, and run ${RESTART}. The folder must exist by then, and be writable by the deckwatch user.`;
}

/** With the dash, the service still starts when the path is not there. */
function optional(file: string): string {
  return /\s/.test(file) ? `"-${file}"` : `-${file}`;
}

/** Reports only what `doctor` can reach and the service cannot. Other checks cover what neither can. */
function judgeByService(
  { key, file, grant, writes }: Need,
  ours: Reach,
  theirs: Reach = {},
): CheckResult | undefined {
  const remedy = (line: string): string =>
    `Run ${RESTART}, since its sandbox is made as it starts. If that does not help, its unit needs ${line}=${optional(grant)}`;
  if (ours.identity && ours.identity !== theirs.identity) {
    const how = theirs.identity ? "it finds something else there" : theirs.problem;
    const detail = `${key}: ${file} is hidden from the running service: ${how}`;
    return fault(detail, remedy(writes ? "BindPaths" : "BindReadOnlyPaths"));
  }
  if (!writes || ours.problem || !theirs.problem) return undefined;
  return fault(
    `${key}: ${file} cannot be written by the running service: ${theirs.problem}`,
    remedy("ReadWritePaths"),
  );
}

async function needsOf(
  settings: BoxSettings,
  settingsFile: string | undefined,
  signal: AbortSignal,
): Promise<Need[]> {
  const { detector, privacy, uplink, hook, ffmpeg } = settings;
  const needs: Need[] = [];
  const add = (key: string, file: string | undefined, { writes = false, up = 0 } = {}): void => {
    if (!file) return;
    const grant = path.resolve(file, ...Array(up).fill(".."));
    if (!needs.some((need) => need.key === key && need.grant === grant))
      needs.push({ key, file, grant, writes });
  };
  add("the settings", settingsFile && path.resolve(settingsFile), { up: 1 });
  add("state", settings.state, { writes: true });
  for (const folder of settings.sources.folders) add("sources.folders", folder);
  add("uplink.folder", uplink.folder, { writes: true });
  for (const file of settings.voyage.zones) add("voyage.zones", file);

  const models = {
    "detector.model": detector.model,
    "detector.classifier.model": detector.classifier?.model,
    "privacy.model": privacy.blur ? privacy.model : undefined,
  };
  for (const [key, model] of Object.entries(models)) {
    if (!model || isBuiltIn(model)) continue;
    // A taught model has no such manifest, and keeps its weights beside it.
    const manifest = await readManifest(model).catch(() => undefined);
    for (const file of [model, manifest?.file, manifest?.gpu?.file]) add(key, file, { up: 1 });
  }

  for (const kind of ["mqtt", "https"] as const) {
    for (const name of ["ca", "cert", "key"] as const) add(`uplink.${kind}.${name}`, uplink[kind]?.[name]);
  }
  const secrets = {
    "uplink.mqtt.password": uplink.mqtt?.password,
    "uplink.https.token": uplink.https?.token,
  };
  for (const [key, secret] of Object.entries(secrets))
    if (typeof secret === "object" && "file" in secret) add(key, secret.file);

  add("ffmpeg.path", findProgram(ffmpeg.path));
  add("ffmpeg.probePath", findProgram(ffmpeg.probePath));
  // A Python's libraries lie beside its bin folder.
  const python = detector.python && findProgram(detector.python);
  add("detector.python", python, { up: 2 });
  if (python) {
    const run = promisify(execFile)(python, ["-c", WHERE_IS_ONNXRUNTIME], { signal, timeout: PATIENCE_MS });
    const origin = (await run.catch(() => undefined))?.stdout.trim();
    if (origin?.startsWith("/") && !origin.startsWith(`${path.resolve(python, "../..")}/`))
      add("detector.python's onnxruntime", origin, { up: 2 });
  }
  add("hook.module", hook?.module, { up: 1 });
  add("hook.dataFile", hook?.dataFile);
  add("hook.python", hook && findProgram(hook.python), { up: 2 });
  return needs;
}
