import { causeOf } from "../platform/errors.ts";

export interface CheckResult {
  check: string;
  ok: boolean;
  detail: string;
  /** How to mend a fault. */
  remedy?: string;
}

/** Makes the results of checks that have these remedies. */
export function checksWith<Check extends string>(remedies: Record<Check, string>) {
  const fault = (check: Check, detail: string): CheckResult => ({
    check,
    ok: false,
    detail,
    remedy: remedies[check],
  });
  /** `look` gives what it found, or throws what is wrong. */
  const attempt = async (check: Check, look: () => Promise<string> | string): Promise<CheckResult> => {
    try {
      return { check, ok: true, detail: await look() };
    } catch (error) {
      return fault(check, causeOf(error));
    }
  };
  return { attempt, fault };
}
