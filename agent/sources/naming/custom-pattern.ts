import { messageOf } from "../../platform/errors.ts";

const WORD_CHARACTERS = String.raw`\p{L}\p{M}\p{N}_`;

/** Compiles a user's regular expression, in JavaScript's or Python's spelling. Throws with the cause. */
export function compileRegex(source: string, flags: string): { regex: RegExp; groups: string[] } {
  try {
    const regex = new RegExp(fromPython(source), `${flags}su`);
    // An empty alternative always matches, and a match lists every group.
    return { regex, groups: Object.keys(new RegExp(`${regex.source}|`, regex.flags).exec("")?.groups ?? {}) };
  } catch (error) {
    throw new Error(`not a regular expression: ${messageOf(error).split(": ").at(-1)}`);
  }
}

/** As `compileRegex`, for a pattern that has to give a recording's time. */
export function compilePattern(source: string): RegExp {
  const { regex, groups } = compileRegex(source, "i");
  const hasDate = ["year", "month", "day"].every((name) => groups.includes(name));
  if (!(groups.includes("epoch") || hasDate)) {
    throw new Error("it needs a group (?<epoch>...), or groups named year, month and day");
  }
  return regex;
}

function fromPython(source: string): string {
  return source
    .replace(/^\(\?[isu]+\)/, "")
    .replace(/(?<!\\)\{,(?=\d+\})/g, "{0,")
    .replaceAll("(?P<", "(?<")
    .replace(/\(\?P=(\w+)\)/g, String.raw`\k<$1>`)
    .replace(/\[(?:\\.|[^\]\\])*\]|\\./gs, (token) =>
      token.startsWith("[")
        ? token.replace(/\\./gs, (escaped) =>
            escaped === "\\w" ? WORD_CHARACTERS : translateEscape(escaped),
          )
        : translateEscape(token),
    );
}

// Python's \w takes accents, and Python lets any punctuation be escaped; JavaScript's Unicode mode does not.
function translateEscape(escaped: string): string {
  const known: Record<string, string> = { "\\w": `[${WORD_CHARACTERS}]`, "\\A": "^", "\\Z": "$" };
  const isPunctuation = /^\\[^a-z0-9]$/is.test(escaped);
  return known[escaped] ?? (isPunctuation ? `\\u{${escaped.charCodeAt(1).toString(16)}}` : escaped);
}
