// The chain that a test of the watcher begins with, and channels that can be closed on it.
import { ANYONE_CAN_SPEND, makeRevokedState } from '../../src/demo/revoked-state.js';
import { REAL_PEER } from './over.js';
import { ValidChain } from './peers/valid-chain.js';
import { commitment } from './penalties.js';

const MATURITY = 100;

/** The height of a new chain. A real node wants coins that exist and have matured; a simulated one does not. */
export const START = REAL_PEER ? MATURITY : 0;

/** A time for old blocks, which a new chain still allows. */
export const LONG_AGO = 1_700_000_000;

const payouts = [...Array(3).fill(10n ** 9n), ...Array(1500).fill(10n ** 6n)].map((value) => ({
  value,
  script: ANYONE_CAN_SPEND.script,
}));
const funded = new ValidChain();
const [{ txid }] = funded.mine([], LONG_AGO, { payouts }).transactions;
funded.mineEmpty(MATURITY - 2, LONG_AGO);
// A node whose last block is old takes itself to be syncing.
funded.mineEmpty(1);

/** It ends `length` empty blocks above `START`. */
export function fundedChain(length = 0) {
  const chain = new ValidChain();
  for (const block of funded.blocks.slice(1, START + 1)) chain.connect(block);
  chain.mineEmpty(length);
  return chain;
}

/** Hands out the coins of one size in turn. A real node refuses the block of a test that spends one twice. */
function purseOf(size) {
  const coins = payouts.flatMap(({ value }, index) => (value === size ? { txid, index, value } : []));
  let taken = 0;
  return () => coins[taken++ % coins.length];
}

/** An ANYONE_CAN_SPEND output of 1,000,000 sat. */
export const coin = purseOf(10n ** 6n);

/** The same of 10 bitcoins. A test may take three. */
export const largeCoin = purseOf(10n ** 9n);

const coinsBySeed = new Map();

/** As with `makeRevokedState`, the same seed gives the same breach. */
export function fundedState({ seed = 0, ...options } = {}) {
  if (!coinsBySeed.has(seed)) coinsBySeed.set(seed, coin());
  return makeRevokedState({ seed, funding: coinsBySeed.get(seed), ...options });
}

export const fundedCommitment = (options = {}) => commitment({ funding: coin(), ...options });
