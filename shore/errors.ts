/** Something that whoever runs the receiver has to put right. The message says what. */
export class ShoreError extends Error {}

export function reasonOf(error: unknown): string {
  if (error instanceof AggregateError) return reasonOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}
