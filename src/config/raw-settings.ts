// What the operator wrote, from every source, and which of it holds.
import { resolve } from 'node:path';
import { OperatorError } from '../common/errors.js';
import { findSpelling } from './names.js';
import { path, type OptionName, type Spelling, type ValueOf } from './options.js';
import { readLines } from './text-file.js';

/** A later source beats an earlier one. */
export const RANK = { default: 0, file: 1, variable: 2, flag: 3 } as const;

export interface Entry {
  spelling: Spelling;
  text: string;
  rank: number;
  /** Where it was written, as errors name it. */
  origin: string;
  /** The folder that a relative path starts from, if not the working directory. */
  base?: string;
}

/** Names the origin in an error from `parse`, and keeps out a password typed into an address. */
export function explained<T>(origin: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    if (!(error instanceof OperatorError)) throw error;
    throw new OperatorError(`${origin}: ${error.message.replace(/^".*([@=?]|:\/\/).*"/s, 'the value')}`);
  }
}

export class RawSettings {
  #entries: Entry[] = [];
  /** What the operator should know about how the settings were read. */
  readonly notices: string[] = [];

  constructor(readonly home: string) {}

  add(entry: Entry): void {
    const { spelling, text } = entry;
    const { split = (list: string): string[] => list.split(/[\s,]+/) } = spelling;
    const isList = spelling.repeatable && spelling.name === spelling.option;
    for (const part of isList ? split(text) : [text]) {
      if (part !== '') this.#entries.push({ ...entry, text: part });
    }
  }

  /** The entries of the strongest source that sets any of `names`. */
  entries(...names: OptionName[]): Entry[] {
    const all = this.#entries.filter(({ spelling }) => names.includes(spelling.option));
    const top = Math.max(...all.map(({ rank }) => rank));
    return all.filter(({ rank }) => rank === top);
  }

  rank(...names: OptionName[]): number {
    return this.entries(...names)[0]?.rank ?? RANK.default;
  }

  /** The last value given, or else the default. */
  optional<N extends OptionName>(name: N): ValueOf<N> | undefined {
    return this.list(name).at(-1);
  }

  /** For an option that has a default. */
  get<N extends OptionName>(name: N): ValueOf<N> {
    const value = this.optional(name);
    if (value === undefined) throw new Error(`${name} has no default`);
    return value;
  }

  /** `others` are further names for the same list. */
  list<N extends OptionName>(name: N, ...others: N[]): ValueOf<N>[] {
    const entries = this.entries(name, ...others);
    const spelling = findSpelling(name);
    if (entries.length === 0 && spelling?.default !== undefined) {
      entries.push({ spelling, text: spelling.default, rank: RANK.default, origin: 'default' });
    }
    const values = entries.map((entry) => this.parse(entry) as ValueOf<N>);
    const keys = values.map((value) => JSON.stringify(value));
    return values.filter((_, at) => !spelling?.repeatable || keys.indexOf(keys[at] ?? '') === at);
  }

  parse({ spelling, text, origin, base }: Entry): unknown {
    if (spelling.parse === path) return this.resolvePath(text, base);
    return explained(origin, () => spelling.parse(spelling.secret ? text : text.trim()));
  }

  resolvePath(text: string, base = '.'): string {
    return resolve(
      base,
      text.replace(/^~(?=$|\/)/, () => this.home),
    );
  }

  /** Puts the content of each `-file` form that holds in its place. */
  async readSecretFiles(): Promise<void> {
    for (const entry of this.#entries.filter(({ spelling }) => spelling.name !== spelling.option)) {
      const { option, repeatable } = entry.spelling;
      if (entry.rank < this.rank(option)) continue;
      const rival = this.entries(option).find(({ spelling }) => spelling.name === option);
      if (rival && !repeatable) throw new OperatorError(`give ${rival.origin} or ${entry.origin}, not both`);
      if (/:(\/\/| )/.test(entry.text))
        throw new OperatorError(`${entry.origin} takes a file's path, not a URL or a header`);
      const file = this.resolvePath(entry.text, entry.base);
      const lines = await readLines(file).catch((error: Error) => {
        throw new OperatorError(`${entry.origin}: ${error.message}`);
      });
      const texts = lines
        .map((line) => line.trim())
        .filter((line) => line && !(repeatable && line.startsWith('#')));
      if (texts.length === 0) throw new OperatorError(`${entry.origin}: ${file} is empty`);
      if (texts.length > 1 && !repeatable)
        throw new OperatorError(`${entry.origin}: ${file} must hold one line`);
      if (texts.some((text) => text.includes('\ufffd'))) {
        throw new OperatorError(`${entry.origin}: ${file} is not Unicode text: save it as UTF-8`);
      }
      this.#entries.splice(this.#entries.indexOf(entry), 1, ...texts.map((text) => ({ ...entry, text })));
    }
  }
}
