// Checks for JSON that we did not just make: towers' replies, stored records and users' input.
import * as z from 'zod';
import { ClientError } from './errors.js';

export const u32 = z.int().min(0).max(0xffffffff);
export const u16 = z.int().min(0).max(0xffff);

/** Either case in, lower case out. */
export function hex(bytes?: number): z.ZodString {
  const fits = (text: string): boolean =>
    !/[^0-9a-f]/i.test(text) && (bytes === undefined ? text.length % 2 === 0 : text.length === 2 * bytes);
  const expected = bytes === undefined ? 'an even number of' : 2 * bytes;
  return z.string().trim().refine(fits, `must be ${expected} hex digits`).toLowerCase();
}

export const toHex = (bytes: Uint8Array): string => Buffer.from(bytes).toString('hex');
export const fromHex = (text: string): Buffer => Buffer.from(text, 'hex');

/** `fail` is given the first fault, with its field's name and never its value. */
export function checked<Value>(
  schema: z.ZodType<Value>,
  value: unknown,
  fail: (fault: string) => Error = (fault) => new ClientError(fault),
): Value {
  const result = schema.safeParse(value, {
    error: (issue) => (issue.input === undefined ? 'is missing' : undefined),
  });
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  throw fail([issue?.path.join('.'), issue?.message].filter(Boolean).join(': '));
}

/** Undefined for text that is not JSON. The parser's own message is of no use to us: it quotes the text. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
