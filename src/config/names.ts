// Finding an option by what was typed, and the nearest one to a misspelling.
import { distance } from 'fastest-levenshtein';
import { SPELLINGS, type Spelling } from './options.js';

export const VARIABLE_PREFIX = 'BARTIZAN_';

// Letter case and the choice of separator carry no meaning.
const fold = (name: string): string => name.toLowerCase().replace(/[._-]/g, '');
const BY_NAME = new Map(SPELLINGS.map((spelling) => [fold(spelling.name), spelling]));

export function findSpelling(typed: string): Spelling | undefined {
  return BY_NAME.get(fold(typed));
}

export function variableName(name: string): string {
  return VARIABLE_PREFIX + name.toUpperCase().replace(/[.-]/g, '_');
}

/** `isClose` means that a slip of the hand is likelier than another program's option. */
export function nearestName(typed: string): { name: string; isClose: boolean } {
  const word = fold(typed);
  let best = { name: '', edits: Infinity };
  for (const [folded, { name }] of BY_NAME) {
    // `rpcuser` lacks only its prefix, and `bitcoind.rpcpassword` only overshoots.
    const overlaps =
      Math.min(word.length, folded.length) >= 7 && (folded.endsWith(word) || word.startsWith(folded));
    const edits = Math.min(distance(word, folded), overlaps ? 2 : Infinity);
    if (edits < best.edits) best = { name, edits };
  }
  return { name: best.name, isClose: best.edits <= (word.length < 5 ? 1 : 2) };
}
