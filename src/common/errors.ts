// Turning caught values into text, and marking the errors whose text is all that an operator needs.

/** A fault in input or surroundings. The command line prints its message without a stack trace. */
export class OperatorError extends Error {}

export function messageOf(error: unknown): string {
  // A failed dial of a name with several addresses has an empty message of its own.
  if (error instanceof AggregateError && error.message === '') return error.errors.map(messageOf).join('; ');
  return error instanceof Error ? error.message : String(error);
}

/** Tests a system error's or a Postgres error's `code`. */
export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && 'code' in error && codes.includes(String(error.code));
}
