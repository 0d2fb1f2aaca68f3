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
  /** Runs one check. `look` returns the detail of a pass, or throws the fault. */
  const attempt = async (check: Check, look: () => Promise<string> | string): Promise<CheckResult> => {
    try {
      return { check, ok: true, detail: await look() };
    } catch (error) {
      return fault(check, causeOf(error));
    }
  };
  return { attempt, fault };
}
