/** Wrong usage, settings or installation: the user gets the message alone, and exit code 2. */
export class UsageError extends Error {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `ENOENT`-style code of a system or SQLite error. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

const SYSTEM_CAUSES: Record<string, string> = {
  ENOENT: "it does not exist",
  EACCES: "permission is denied",
  EPERM: "permission is denied",
  EISDIR: "it is a folder",
  ENOTDIR: "part of its path is not a folder",
  EEXIST: "a file is in the way",
  EROFS: "the disk is read-only",
  ENOSPC: "the disk is full",
  SQLITE_FULL: "the disk is full",
  EIO: "the drive reported a read or write error",
};

/** Why a file operation failed, in words that can follow the file's name. */
export function causeOf(error: unknown): string {
  return SYSTEM_CAUSES[codeOf(error) ?? ""] ?? messageOf(error);
}

/** The user lacks permission to open a path, so nothing is known of what is there. */
export class DeniedError extends UsageError {}

/** The error to show if `error` is a lack of permission. `what` is a sentence without its end. */
export function explainDenial(what: string, error: unknown): DeniedError | undefined {
  if (!["EACCES", "EPERM"].includes(codeOf(error) ?? "")) return undefined;
  return new DeniedError(
    `${what}: permission is denied. Run the command with sudo, or give its user access.`,
    { cause: error },
  );
}

export function isDiskFull(error: unknown): boolean {
  return ["ENOSPC", "EDQUOT", "SQLITE_FULL"].includes(codeOf(error) ?? "");
}

/** Whether SQLite has found its file damaged. */
export function isDamage(error: unknown): boolean {
  return /^SQLITE_(CORRUPT|NOTADB)/.test(codeOf(error) ?? "");
}
