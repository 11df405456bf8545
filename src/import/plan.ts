// What every import has in common: a file is checked whole before anything is written.
import { setImmediate as yieldToEvents } from 'node:timers/promises';
import type { Network } from '../../wire/networks.js';
import type { Progress } from '../common/progress.js';
import type { Store } from '../store/db/database.js';
import { checkNetwork } from './network-check.js';

/** Two weeks: lnd's longest default delay, so no older breach can still be punished. */
export const READ_BACK_BLOCKS = 2016;

export interface ImportOptions {
  network: Network;
  skipNetworkCheck: boolean;
  progress: Progress;
}

/** By the kind of record, such as `sessions`. */
export type Counts = Record<string, number>;

export interface Outcome {
  added: Counts;
  /** How many of the file's records the database holds now. */
  held: Counts;
}

export interface ImportPlan {
  inFile: Counts;
  /** The old tower's scan position. */
  lastBlock: Buffer | undefined;
  /** The public key of a teos tower. */
  towerId?: Buffer;
  /** For the operator. `write` may add to them. */
  warnings: string[];
  /** All or nothing. `storeKey` is called just before the commit, if the file holds a key. */
  write(store: Store, storeKey: (secretKey: Buffer) => Promise<unknown>): Promise<Outcome>;
}

/** Returns a warning if nothing tells the network. */
export function networkWarnings(
  paths: string[],
  lastBlock: Buffer | undefined,
  options: ImportOptions,
): string[] {
  const { network, skipNetworkCheck } = options;
  if (skipNetworkCheck || checkNetwork(network, paths, lastBlock)) return [];
  return [
    `${paths.length > 0 ? 'neither the file nor its folder tells' : 'nothing in the database tells'} its network: it is taken to be ${network}`,
  ];
}

export function* reporting<Item>(items: Iterable<Item>, progress: Progress): Generator<Item> {
  for (const item of items) {
    progress.advance(1);
    yield item;
  }
}

/** Reading is synchronous, so this pauses now and then to let a signal in. */
export async function countItems<Item>(items: Iterable<Item>, progress: Progress): Promise<number> {
  let count = 0;
  for (const each = reporting(items, progress); !each.next().done;)
    if (++count % 4096 === 0) await yieldToEvents();
  return count;
}
