// What a fuzz target is, and where the targets and their kept failures live.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { WireError } from '../wire/errors.js';
import { type Allowance, metered } from './meter.js';

export interface Target {
  /** Valid inputs to start from. */
  seeds: Buffer[];
  /** Of the ordinary inputs, which are small so that many can be tried. */
  maxSize: number;
  /** The most that the decoder can be given, and the dearest shapes known of that size. */
  large?: { maxSize: number; inputs(): Buffer[] };
  /** For a target that is measured as a whole, because it marks no call as `metered`. */
  allowance?: Partial<Allowance>;
  /** Called before the first input, with the URL of an empty database. Gives what undoes it. */
  useDatabase?(url: string): Promise<() => Promise<void>>;
  /** Throws on a fault. The result is true if the input was accepted, as every seed must be. */
  run(input: Buffer): boolean | Promise<boolean>;
}

export const REGRESSIONS = join(import.meta.dirname, 'regressions');

const TARGETS = join(import.meta.dirname, 'targets');

export const targetNames = () => readdirSync(TARGETS).map((file) => basename(file, '.ts'));

export const targetPath = (name: string) => join(TARGETS, `${name}.ts`);

export function inputsIn(folder: string): Buffer[] {
  return existsSync(folder) ? readdirSync(folder).map((file) => readFileSync(join(folder, file))) : [];
}

/** Undefined if `decode` refuses its input with the typed error. Any other error is a fault. It is metered. */
export function unlessRefused<Value>(
  decode: () => Value,
  refusal: new (...args: never[]) => Error = WireError,
  allowance?: Partial<Allowance>,
): Value | undefined {
  try {
    return metered(decode, allowance);
  } catch (error) {
    if (error instanceof refusal) return undefined;
    throw error;
  }
}
