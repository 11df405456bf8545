// The second thread of block-checker.ts.
import { parentPort } from 'node:worker_threads';
import { parseCheckedBlock } from '../../wire/block-check.js';
import { WireError } from '../../wire/errors.js';
import type { BlockToCheck, Verdict } from './block-checker.js';

function judge({ raw, network, height }: BlockToCheck): Verdict {
  try {
    return Buffer.concat(parseCheckedBlock(raw, network, height).txids);
  } catch (error) {
    if (error instanceof WireError) return null;
    throw error;
  }
}

parentPort?.on('message', (block: BlockToCheck) => parentPort?.postMessage(judge(block)));
