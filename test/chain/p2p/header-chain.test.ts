import fc from 'fast-check';
import { expect, it } from 'vitest';
import { CHECKPOINTS } from '../../../src/chain/p2p/built-in.js';
import { judgeChain } from '../../../src/chain/p2p/cut-off.js';
import { HeaderChain, originOf } from '../../../src/chain/p2p/header-chain.js';
import { displayHash, parseDisplayHash } from '../../../wire/hash.js';
import { meetsTarget, workOf } from '../../../wire/proof-of-work.js';
import { chainOf } from './support.js';

const start = new HeaderChain(originOf('regtest', undefined));
const headersOf = (chain, from, to = undefined) =>
  chain.blocks.slice(from, to).map(({ raw }) => raw.subarray(0, 80));

it('follows forks of any depth from its own locator, and keeps at most 4,000 headers', () => {
  const simulated = chainOf(6100);
  let chain = start;
  const sync = () => {
    while (displayHash(chain.tip.hash) !== simulated.tip.hash) {
      const shared = chain.locator(chain.tip.height).map((hash) => simulated.block(displayHash(hash)));
      const { height } = shared.find((block) => simulated.blocks[block.height] === block);
      chain = chain.extend(headersOf(simulated, height + 1, height + 2001)).chain;
      expect(chain.recent.bytes.length).toBeLessThanOrEqual(4000 * 80);
    }
  };
  const depths = fc.sample(fc.oneof(fc.nat(5), fc.nat(200)), { seed: 9911, numRuns: 10 });
  for (const depth of [0, ...depths, 2500, 1]) {
    const before = chain;
    const forkHeight = simulated.tip.height - depth;
    simulated.disconnect(depth);
    simulated.mineEmpty(Math.min(depth + 1, 300));
    sync();
    expect(chain.tip.work).toBe(2n * BigInt(simulated.blocks.length));
    const known = simulated.blocks.filter(({ height }) => chain.hashAt(height));
    expect(known.filter(({ height, hash }) => displayHash(chain.hashAt(height)) !== hash)).toEqual([]);
    expect(known.at(-1)).toBe(simulated.tip);
    expect(chain.sharedHeight(before)).toBeLessThanOrEqual(forkHeight);
    if (before !== start)
      expect(chain.sharedHeight(before)).toBeGreaterThan(depth < 2000 ? forkHeight - 1 : forkHeight - 2000);
  }
});

it('does not take a Merkle root for the hash of a block', () => {
  const headers = headersOf(chainOf(3), 1);
  expect(start.extend(headers).chain.heightOf(headers[1].subarray(36, 68))).toBeUndefined();
});

it.for(Object.entries(CHECKPOINTS))(
  "%s's checkpoints end periods, the last two in a row",
  ([network, { blocks }]) => {
    const { rules, root, checkpoint } = originOf(network, { blocks });
    expect(checkpoint.height - root.height).toBe(2016);
    expect(blocks.toSorted(([a], [b]) => a - b)).toEqual(blocks);
    for (const [height, hash] of blocks)
      expect([height % 2016, meetsTarget(parseDisplayHash(hash), rules.limitBits, rules.limitBits)]).toEqual([
        2015,
        true,
      ]);
  },
);

it("mainnet's work at its root is one period's short of the sum at its checkpoint", () => {
  const rest = 0x12fa7ecf8d5705e356fd4a680n - originOf('mainnet', CHECKPOINTS.mainnet).root.work;
  expect(rest).toBe(2016n * workOf(0x1702068f));
});

it.for([
  ['on time', 600, 0x17020000, undefined],
  ['at a third of the pace', 1800, 0x17020000, undefined],
  ['slower still', 2200, 0x17020000, /cut off.*fewer than 11 blocks have come in 6 hours/],
  ['on time at half the difficulty', 600, 0x17040000, undefined],
  ['on time at a fifth', 600, 0x170a0000, /cut off.*fraction of the real chain's work/],
])('judges blocks that come %s', ([, gap, bits, sign]) => {
  const origin = originOf('mainnet', CHECKPOINTS.mainnet);
  const times = Array.from({ length: 11 }, (_, at) => Date.now() / 1000 - gap * (10 - at));
  const chain = new HeaderChain(origin, [origin.root, { ...origin.root, bits: 0x17020000 }], {
    ...origin.root,
    bits,
    times,
  });
  expect(judgeChain(chain)).toEqual(sign && { state: 'cut-off', detail: expect.stringMatching(sign) });
});
