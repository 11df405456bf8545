import { beforeEach, describe, expect, test } from 'vitest';
import { WireError } from '../../wire/errors.js';
import { displayHash, doubleSha256, parseDisplayHash } from '../../wire/hash.js';
import {
  checkHeader,
  genesisState,
  parseFullHeader,
  requiredBits,
  stateAfter,
} from '../../wire/header-rules.js';
import { NETWORK_RULES } from '../../wire/network-rules.js';
import { bitsOf, meetsTarget, targetOf, workOf } from '../../wire/proof-of-work.js';
import { FIRST_HEIGHT, mainnetFile, mainnetHeaders, requireMainnetVectors, split } from './mainnet.js';
import { flipBit } from './properties.js';

const { mainnet } = NETWORK_RULES;
const FORTNIGHT = 14 * 86_400;

describe('real mainnet', () => {
  beforeEach(requireMainnetVectors);

  const records = () =>
    split(mainnetFile('retargets'), 116).map((record) => ({
      height: record.readUInt32LE(0),
      raw: record.subarray(4, 84),
      ...parseFullHeader(record.subarray(4, 84)),
      work: BigInt(`0x${record.toString('hex', 84)}`),
    }));
  /** The state at the last block of a period, from that block and the period's first. */
  const stateAt = (first, { height, hash, work, bits, time }) => ({
    ...{ height, hash, work, bits, times: [time - 7200, time - 7200, time] },
    ...{ periodTime: first.time, periodBits: first.bits, usualBits: bits },
  });

  test('all 413 retargets pass with the true work, and none with a bit changed', () => {
    const all = records();
    expect([all.length, all[0].work, all[0].time]).toEqual([
      827,
      genesisState('mainnet').work,
      mainnet.genesisTime,
    ]);
    for (let at = 2; at < all.length; at += 2) {
      const [first, last, next] = all.slice(at - 2, at + 1);
      const parent = stateAt(first, last);
      checkHeader(mainnet, parent, next);
      expect(last.work).toBe(first.work + 2015n * workOf(first.bits));
      expect(stateAfter(mainnet, parent, next).work).toBe(next.work);
      expect(() => checkHeader(mainnet, parent, parseFullHeader(flipBit(next.raw, (at * 7) % 640)))).toThrow(
        WireError,
      );
      // With the true hash, so that only the rule of the retarget stands in the way.
      expect(() =>
        checkHeader(mainnet, parent, { ...next, hash: Buffer.alloc(32), bits: next.bits - 1 }),
      ).toThrow(/wrong difficulty/);
    }
  });

  test('8,065 headers in a row pass, and none with a bit changed', () => {
    const all = records();
    const at = all.findIndex(({ height }) => height === FIRST_HEIGHT);
    let state = stateAt(all[at - 2], all[at - 1]);
    let refused = 0;
    for (const [index, raw] of mainnetHeaders().entries()) {
      try {
        checkHeader(mainnet, state, parseFullHeader(flipBit(raw, index % 640)));
      } catch (error) {
        if (error instanceof WireError) refused++;
      }
      if (state.height === 823_225)
        checkHeader(mainnet, state, parseFullHeader(mainnetFile('stale-header-823226')));
      checkHeader(mainnet, state, parseFullHeader(raw));
      state = stateAfter(mainnet, state, parseFullHeader(raw));
    }
    expect(refused).toBe(8065);
    expect(displayHash(state.hash)).toBe('00000000000000000000506183a8b30fa3224b85e82a70416e1d594bdb632fdb');
    expect(state.work).toBe(all.find(({ height }) => height === 830_592).work);
  });
});

test.for([
  ['mainnet', 2083236893],
  ['testnet', 414098458],
  ['signet', 52613770],
  ['regtest', 2],
  ['simnet', 2],
])("%s's time and limit are those of its genesis block", ([network, nonce]) => {
  const { hash, times, bits } = genesisState(network);
  const header = Buffer.alloc(80);
  header.writeUInt32LE(1);
  parseDisplayHash('4a5e1e4baab89f3a32518a88c31bc87f618f76673e2cc77ab2127b7afdeda33b').copy(header, 36);
  [times[0], bits, nonce].forEach((value, index) => header.writeUInt32LE(value, 68 + 4 * index));
  expect(doubleSha256(header)).toEqual(hash);
});

test('bits keep the sign clear, and a target that is negative, zero or too easy is never met', () => {
  expect([0x80n, 0x12345678n, 0xffffn << 208n].map(bitsOf)).toEqual([0x02008000, 0x04123456, 0x1d00ffff]);
  expect([0x01123456, 0x05009234].map(targetOf)).toEqual([0x12n, 0x92340000n]);
  const meets = (bits) => meetsTarget(Buffer.alloc(32), bits, 0x1d00ffff);
  expect([0x1d00ffff, 0x1c80ffff, 0x1d000000, 0x1d010000, 0xff123456].map(meets)).toEqual([
    true,
    false,
    false,
    false,
    false,
  ]);
});

describe('the rules', () => {
  const [HARD, HARDER, LIMIT] = [0x1b400000, 0x1b100000, 0x1d00ffff];
  const TIME = 1_700_000_000;
  const parentOf = (fields = {}) => ({
    ...{
      height: 1_008_100,
      hash: Buffer.alloc(32, 1),
      work: 0n,
      bits: HARD,
      usualBits: HARD,
      periodBits: HARD,
    },
    ...{
      periodTime: TIME - FORTNIGHT,
      times: Array.from({ length: 11 }, (_, at) => TIME - 600 * (10 - at)),
      ...fields,
    },
  });
  const LAST = { height: 2016 * 500 - 1 };
  const check = (network, parent, fields) => () =>
    checkHeader(NETWORK_RULES[network], parent, {
      ...{
        hash: Buffer.alloc(32),
        previousHash: parent.hash,
        version: 4,
        time: TIME + 1,
        bits: HARD,
        ...fields,
      },
    });

  test.for([
    ['mainnet', 'within a period', {}, 9999, HARD],
    ['mainnet', 'after a slow period, at most four times', { ...LAST, periodTime: 0 }, 1, 0x1c010000],
    ['mainnet', 'after a period of negative length', { ...LAST, periodTime: TIME + 5 }, 1, HARDER],
    ['mainnet', 'at most the limit', { ...LAST, periodTime: 0, bits: 0x1c7fffff }, 1, LIMIT],
    ['signet', 'after a long wait', {}, 9999, HARD],
    ['testnet', 'after 20 minutes exactly', {}, 1200, HARD],
    ['testnet', 'after more', {}, 1201, LIMIT],
    ['testnet', 'after an easy block', { bits: LIMIT }, 1, HARD],
    ['testnet', 'at a retarget, from an easy block', { ...LAST, bits: LIMIT }, 9999, LIMIT],
    ['testnet4', 'at a retarget, from the first block', { ...LAST, bits: LIMIT }, 9999, HARD],
    ['simnet', 'at a retarget', { ...LAST, periodTime: TIME, bits: 0x207fffff }, 1, 0x201fffff],
    ['regtest', 'which never retargets', { ...LAST, periodTime: TIME, bits: 0x207fffff }, 1, 0x207fffff],
  ])('give the bits on %s, %s', ([network, , parent, wait, bits]) => {
    expect(requiredBits(NETWORK_RULES[network], parentOf(parent), TIME + wait)).toBe(bits);
  });

  test('look past easy blocks, but not past the first of a period', () => {
    const easy = { hash: Buffer.alloc(32), time: TIME, bits: LIMIT };
    const usual = (parent) => stateAfter(NETWORK_RULES.testnet, parentOf(parent), easy).usualBits;
    expect([usual({}), usual(LAST)]).toEqual([HARD, LIMIT]);
  });

  test('want a time after the median', () => {
    expect(check('mainnet', parentOf(), { time: TIME - 3000 })).toThrow(/median/);
    expect(check('mainnet', parentOf(), { time: TIME - 2999 })).not.toThrow();
  });

  test('allow no time warp on testnet4', () => {
    expect(check('testnet4', parentOf(LAST), { time: TIME - 601 })).toThrow(/opens a period/);
    expect(check('testnet4', parentOf(LAST), { time: TIME - 600 })).not.toThrow();
    expect(check('testnet', parentOf(LAST), { time: TIME - 601 })).not.toThrow();
  });

  test.for([
    ['mainnet', 388_381],
    ['testnet', 581_885],
    ['testnet4', 1],
  ])('want version 4 on %s from block %i', ([network, height]) => {
    for (const version of [3, -1])
      expect(check(network, parentOf({ height: height - 1 }), { version })).toThrow(/version/);
    if (height > 1) expect(check(network, parentOf({ height: height - 2 }), { version: 3 })).not.toThrow();
  });
});
