// Keeps the process small while it reads full blocks one after another.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { Block } from '../../wire/block.js';

// About five full blocks.
const TRANSACTIONS_PER_COLLECTION = 16_000;

let collect: (() => void) | undefined;
let transactions = 0;

/**
 * A block and its hints live just long enough to reach V8's old generation, which would let a hundred
 * megabytes of them pile up. Node offers no way to ask for a collection but this one.
 */
export function collectGarbage(block: Block): void {
  transactions += block.txids.length;
  if (transactions < TRANSACTIONS_PER_COLLECTION) return;
  transactions = 0;
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as () => void;
  }
  collect();
}
