/** What is to be undone after the test file's last test. */
export const leftovers: (() => unknown)[] = [];

/** Something costly, made at its first use in a test file and ended after that file's last test. */
export function oncePerFile<T>(make: () => Promise<T>, end?: (made: T) => unknown) {
  let made: Promise<T> | undefined;
  return () => {
    if (made) return made;
    const making = make();
    leftovers.push(async () => {
      made = undefined;
      await end?.(await making);
    });
    made = making;
    return made;
  };
}
