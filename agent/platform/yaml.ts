import { readFileSync, statSync } from "node:fs";
import path from "node:path";
import { type Document, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from "yaml";
import { z } from "zod";
import { causeOf, explainDenial, messageOf, UsageError } from "./errors.ts";
import { didYouMean } from "./spelling.ts";
import { decodeText, ILLEGIBLE, isLegible } from "./text.ts";
import { keysAt, respell, typosIn } from "./yaml-spelling.ts";

const MAX_BYTES = 1 << 20;

/** The schema of a path written in a file that lies in `folder`. It parses to an absolute path. */
export function pathFrom(folder: string): z.ZodType<string, string> {
  return z
    .string()
    .min(1)
    .transform((written) => path.resolve(folder, written));
}

/**
 * Reads YAML or JSON that a person wrote. A fault is a `UsageError` that names the key and its line. What is
 * valid but probably not meant goes to `warn`.
 */
export function readYamlFile<T>(
  file: string,
  schema: z.ZodType<T>,
  warn: (line: string) => void = console.error,
): T {
  const lineCounter = new LineCounter();
  // With keys as text, a camera named 001 does not become 1.
  const document = parseDocument(readText(file), { lineCounter, prettyErrors: false, stringKeys: true });
  const placeOf = (offset: number): string =>
    `${file}, line ${Math.max(1, lineCounter.linePos(offset).line)}`;
  const faultAt = (offset: number, message: string) => new UsageError(`${placeOf(offset)}: ${message}`);

  // Only keys and values must be legible, since a comment may be in any code page.
  visit(document, {
    Scalar(_, { value, range }) {
      if (!isLegible(String(value))) throw faultAt(range?.[0] ?? 0, `${ILLEGIBLE}.`);
    },
  });
  const [syntaxError] = document.errors;
  if (syntaxError) throw faultAt(syntaxError.pos[0], `this is not valid YAML: ${syntaxError.message}`);

  for (const { offset, doubt } of typosIn(document)) warn(`${placeOf(offset)}: ${doubt}.`);

  let result = schema.safeParse(plainValue(file, document));
  if (!result.success) {
    respell(document.contents, schema);
    result = schema.safeParse(plainValue(file, document));
  }
  if (result.success) return result.data;
  // A misspelt key also shows up as a missing one; the misspelling is the cause.
  const { issues } = result.error;
  const issue = issues.find(({ code }) => code === "unrecognized_keys") ?? (issues[0] as z.core.$ZodIssue);
  if (issue.code === "unrecognized_keys") {
    const keys = [...issue.path, issue.keys[0] ?? ""];
    const hint = didYouMean(issue.keys[0] ?? "", keysAt(schema, issue.path));
    throw faultAt(offsetOf(document, keys), `unknown key "${keys.join(".")}"${hint && `.${hint}`}`);
  }
  const subject = issue.path.join(".") || "the file";
  const cause = issue.message
    .replace("Invalid input: ", "")
    .replace(/^expected \w+, received undefined$/, "it is missing")
    .replace(/^expected array, received (string|number)$/, "write it as a list, in [brackets]");
  throw faultAt(offsetOf(document, issue.path), `${subject}: ${cause}`);
}

function readText(file: string): string {
  try {
    if (statSync(file).size > MAX_BYTES) throw new Error("it is larger than 1 MiB");
    // Pasted text can bring no-break spaces, which YAML takes for letters, and Markdown code fences.
    return decodeText(readFileSync(file))
      .replace(/\r(?!\n)/g, "\n")
      .replaceAll("\u00a0", " ")
      .replace(/^```\w*[ \t]*$/gm, "");
  } catch (error) {
    const what = `${file} cannot be read`;
    throw explainDenial(what, error) ?? new UsageError(`${what}: ${causeOf(error)}.`);
  }
}

function plainValue(file: string, document: Document): unknown {
  try {
    // A section whose keys are all commented out is null in YAML, and means "use the defaults".
    return document.toJS({ reviver: (_key, value) => value ?? undefined }) ?? {};
  } catch (error) {
    throw new UsageError(`${file}: this is not valid YAML: ${messageOf(error)}`);
  }
}

/** The offset in the text of the key at the path `keys`, or of its nearest ancestor that is present. */
function offsetOf(document: Document, keys: readonly PropertyKey[]): number {
  let node: unknown = document.contents;
  let offset = 0;
  for (const key of keys) {
    const pair = isMap(node)
      ? node.items.find((item) => isScalar(item.key) && String(item.key.value) === String(key))
      : undefined;
    node = isSeq(node) ? node.items[Number(key)] : pair?.value;
    const written = pair?.key ?? node;
    if (isNode(written) && written.range) offset = written.range[0];
  }
  return offset;
}
