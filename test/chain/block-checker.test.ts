// A thread runs only built code, so these use the build.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SimulatedChain } from '../../src/demo/simulated-chain.js';
import { parseBlock } from '../../wire/block.js';
import { CHECKOUT, MAIN } from '../support/command.js';
import { build } from '../support/penalties.js';
import { flipBit } from '../wire/properties.js';

const { checkedBlock } = createRequire(import.meta.url)(join(CHECKOUT, 'dist/src/chain/block-checker.js'));
const check = (raw) => checkedBlock({ raw, network: 'regtest', height: 1 });

function largeBlock() {
  const spend = (_, index) =>
    build(
      [{ txid: randomBytes(32), index, witness: index % 3 ? [randomBytes(1000)] : [] }],
      [{ value: 1n, script: randomBytes(22) }],
    );
  return new SimulatedChain().mine(Array.from({ length: 399 }, spend)).raw;
}

function watchThreads(context) {
  context.skip(availableParallelism() === 1, 'needs two cores');
  const threads = [];
  const note = (thread) => {
    const seen = { thread, verdicts: [] };
    thread.on('message', (verdict) => seen.verdicts.push(verdict !== null));
    threads.push(seen);
  };
  process.on('worker', note);
  onTestFinished(() => void process.off('worker', note));
  return threads;
}

const contentsOf = (block) => [block.hash, block.txids, [...block.inputs()], block.transaction(399)];

test('large blocks in a row are judged by a second thread as by the first, and it ends after them', async (context) => {
  const threads = watchThreads(context);
  const [first, second, third] = [largeBlock(), largeBlock(), largeBlock()];
  const inWitness = flipBit(third, 8 * (third.length - 10));
  const inLockTime = flipBit(third, 8 * (third.length - 1));
  const results = await Promise.allSettled([first, second, inWitness, inLockTime, third].map(check));
  expect(results.map(({ value, reason }) => (value ? contentsOf(value) : reason.message))).toEqual([
    contentsOf(parseBlock(first)),
    contentsOf(parseBlock(second)),
    "the block's witnesses do not match its commitment",
    "the block's transactions do not match its Merkle root",
    contentsOf(parseBlock(third)),
  ]);
  expect(threads.map(({ verdicts }) => verdicts)).toEqual([[true, false, false, true]]);
  await expect.poll(() => threads[0].thread.threadId).toBe(-1);
});

test('the joined command has its thread beside it', async () => {
  const thread = new Worker(join(dirname(MAIN), 'block-thread.js'));
  onTestFinished(() => thread.terminate());
  const raw = largeBlock();
  thread.postMessage({ raw, network: 'regtest', height: 1 });
  const [txids] = await once(thread, 'message');
  expect(Buffer.from(txids)).toEqual(Buffer.concat(parseBlock(raw).txids));
});

test('a thread that fails loses no block, is reported, and is not tried again', async (context) => {
  const threads = watchThreads(context);
  const warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
  onTestFinished(() => warned.mockRestore());
  const raw = largeBlock();
  const fatal = () => checkedBlock({ raw, network: 'none', height: 1 }).catch(({ name }) => name);
  const [, failure, behind] = await Promise.all([check(raw), fatal(), check(raw)]);
  expect([failure, behind.txids]).toEqual(['TypeError', parseBlock(raw).txids]);
  expect(warned.mock.calls).toEqual([[expect.stringContaining('hashed in one thread')]]);
  await Promise.all([check(raw), check(raw)]);
  expect(threads).toHaveLength(1);
});
