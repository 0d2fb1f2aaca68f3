// Corrects, or warns of, the small mistakes that people make in YAML.

import { type Document, isMap, isScalar, isSeq, type Scalar, visit as walk } from "yaml";
import { z } from "zod";

type Shape = z.core.JSONSchema.JSONSchema;

/** Includes YAML 1.1's spellings, which many people know from Ansible and Compose. */
const BOOLEANS = new Map(
  Object.entries({ true: true, yes: true, on: true, false: false, no: false, off: false }),
);

/**
 * Corrects a parsed document where only one meaning fits its schema: keys and choices in another letter case,
 * numbers and booleans in quotes, and text that looks like a number.
 */
export function respell(contents: unknown, schema: z.ZodType): void {
  visit(contents, shapeOf(schema));
}

function shapeOf(schema: z.ZodType): Shape {
  return z.toJSONSchema(schema, { io: "input", unrepresentable: "any" });
}

/** The keys that a schema takes in the section at `path`. */
export function keysAt(schema: z.ZodType, path: readonly PropertyKey[]): string[] {
  let shape: Shape | undefined = shapeOf(schema);
  for (const key of path)
    shape = (shape?.properties?.[String(key)] ?? shape?.items ?? shape?.additionalProperties) as Shape;
  return Object.keys(shape?.properties ?? {});
}

function visit(node: unknown, shape: unknown): void {
  if (typeof shape !== "object" || shape === null) return;
  const { properties = {}, additionalProperties, items, prefixItems, anyOf = [] } = shape as Shape;
  if (isScalar(node)) respellValue(node, shape as Shape);
  else for (const form of anyOf) if (form.type === (isSeq(node) ? "array" : "object")) visit(node, form);
  if (isSeq(node))
    for (const [index, item] of node.items.entries()) visit(item, prefixItems?.[index] ?? items);
  if (!isMap(node)) return;
  for (const { key, value } of node.items) {
    if (!isScalar(key)) continue;
    const known = alike(key.value, Object.keys(properties));
    if (known !== undefined && !node.has(known)) key.value = known;
    visit(value, known === undefined ? additionalProperties : properties[known]);
  }
}

function respellValue(scalar: Scalar, shape: Shape): void {
  const { value, source } = scalar;
  if (shape.enum) scalar.value = alike(value, shape.enum) ?? value;
  else if (shape.type === "boolean") scalar.value = BOOLEANS.get(folded(value)) ?? value;
  else if (shape.type === "string" && typeof value === "number") scalar.value = source;
  else if ((shape.type === "number" || shape.type === "integer") && /^-?\d+(\.\d+)?$/.test(String(value))) {
    scalar.value = Number(value);
  }
}

function alike<T>(written: unknown, choices: readonly T[]): T | undefined {
  return choices.find((choice) => folded(choice) === folded(written));
}

function folded(value: unknown): string {
  return String(value).normalize("NFKC").toLowerCase();
}

/** Finds text that is valid YAML, but probably does not mean what its writer intended. */
export function typosIn(document: Document): { offset: number; doubt: string }[] {
  const typos: ReturnType<typeof typosIn> = [];
  const note = ({ range }: Scalar, doubt: string) => void typos.push({ offset: range?.[0] ?? 0, doubt });
  walk(document, {
    Pair(_, { key, value }) {
      // Between braces, a key needs no colon and no value.
      if (value !== null || !isScalar(key)) return;
      const advice = /^\d/.test(String(key.value))
        ? "a comma ends a number, so write it like 0.35 or 2000"
        : "write it like { key: value }, with a space after the colon";
      // The warning does not quote the text, which may be part of a secret.
      note(key, `a part between the braces has no value, and is passed over; ${advice}`);
    },
    Scalar(_, scalar) {
      if (scalar.type === "PLAIN" && /^[“”„‘’«].*[“”‘’»]$/.test(String(scalar.value)))
        note(scalar, 'curly quotation marks are read as part of the text; use straight ones, as in "text"');
    },
  });
  return typos;
}
