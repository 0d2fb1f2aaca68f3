import { messageOf } from "../platform/errors.ts";

const WORD_CHARACTERS = String.raw`\p{L}\p{M}\p{N}_`;

/** Compiles a user's regular expression, in JavaScript's or Python's spelling. Throws with the cause. */
export function compilePattern(source: string): RegExp {
  let regex: RegExp;
  try {
    regex = new RegExp(fromPython(source), "isu");
  } catch (error) {
    throw new Error(`not a regular expression: ${messageOf(error).split(": ").at(-1)}`);
  }
  // An empty alternative always matches, and a match lists every group.
  const groups = new RegExp(`${regex.source}|`, regex.flags).exec("")?.groups ?? {};
  const hasDate = ["year", "month", "day"].every((name) => name in groups);
  if (!("epoch" in groups || hasDate)) {
    throw new Error("it needs a group (?<epoch>...), or groups named year, month and day");
  }
  return regex;
}

function fromPython(source: string): string {
  return source
    .replace(/^\(\?[isu]+\)/, "")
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
