// Checks for the JSON that lightningd and its users send.
import * as z from 'zod';
import { OperatorError } from '../common/errors.js';

/** Either case in, lower case out. */
export const hexOf = (bytes: number): z.ZodString =>
  z
    .string()
    .trim()
    .regex(new RegExp(`^[0-9a-f]{${2 * bytes}}$`, 'i'), `must be ${2 * bytes} hex digits`)
    .toLowerCase();

export const channelId = hexOf(32);

/** `subject` begins the error's message. */
export function shaped<Value>(schema: z.ZodType<Value>, value: unknown, subject: string): Value {
  const result = schema.safeParse(value, {
    error: ({ input }) => (input === undefined ? 'is missing' : undefined),
  });
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  throw new OperatorError([subject, issue?.path.join('.'), issue?.message].filter(Boolean).join(': '));
}
