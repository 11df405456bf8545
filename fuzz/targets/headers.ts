// Any bytes as headers after genesis. They are linked and mined here on request, so that the other rules are met.
import assert from 'node:assert/strict';
import { HeaderChain, originOf } from '../../src/chain/p2p/header-chain.js';
import { SimulatedChain } from '../../src/demo/simulated-chain.js';
import { WireError } from '../../wire/errors.js';
import { doubleSha256 } from '../../wire/hash.js';
import { times } from '../large-transactions.js';
import { type Target, unlessRefused } from '../target.js';

const start = new HeaderChain(originOf('simnet', undefined));
// Two hashes, and arithmetic on 256 bits, for 80 bytes.
const EACH_HEADER = { microsPerByte: 3, bytesPerByte: 64 };

function mined(count: number): Buffer {
  const chain = new SimulatedChain('simnet');
  chain.mineEmpty(count, 1_700_000_000);
  return Buffer.concat([Buffer.of(0), ...chain.blocks.slice(1).map(({ raw }) => raw.subarray(0, 80))]);
}

function mend(headers: Buffer[]): void {
  let { hash } = start.tip;
  for (const header of headers) {
    hash.copy(header, 4);
    for (let nonce = 0; (hash = doubleSha256(header))[31] >= 0x7f; nonce++) header.writeUInt32LE(nonce, 76);
  }
}

/** An even first byte asks for the mending. */
export const target: Target = {
  seeds: [mined(1), mined(13)],
  maxSize: 2048,
  large: { maxSize: 1 + 80 * 2000, inputs: () => [mined(2000)] },
  run(input) {
    const headers = times(Math.max(0, input.length - 1) / 80, (at) =>
      input.subarray(1 + 80 * at, 81 + 80 * at),
    );
    if (input[0] % 2 === 0) mend(headers);
    const { chain } = unlessRefused(() => start.extend(headers), WireError, EACH_HEADER) ?? {};
    if (!chain) return false;
    const taken = headers.slice(0, chain.tip.height);
    for (const [at, header] of taken.entries()) assert(chain.hashAt(at + 1).equals(doubleSha256(header)));
    assert(chain.tip.work >= 2n * BigInt(1 + taken.length));
    // Going back and coming again gives the same state.
    if (taken.length > 0) assert.deepEqual(chain.extend(taken.slice(taken.length >> 1)).chain.tip, chain.tip);
    return true;
  },
};
