// The signs, in a chain itself, that the tower's peers may not be showing it the real one.
import { timeOf, type ChainState } from '../../../wire/header-rules.js';
import { workOf } from '../../../wire/proof-of-work.js';
import { OLD_TIP_SECONDS } from '../network-facts.js';
import type { Condition } from '../source.js';
import type { HeaderChain } from './header-chain.js';

const HOUR = 3600;
// Six hours bring 36 blocks. Chance gives fewer than 11 about once in 60 years.
const SLOW = { seconds: 6 * HOUR, blocks: 11 };
/** Mainnet's difficulty has never fallen by as much as this factor. */
const STEEPEST_FALL = 4n;

export function judgeChain({ tip, marks, origin }: HeaderChain): Condition | undefined {
  const now = Date.now() / 1000;
  if (now - timeOf(tip) > OLD_TIP_SECONDS) {
    const date = new Date(timeOf(tip) * 1000).toISOString();
    const detail = `has an old tip: block ${tip.height} dates from ${date}, so the tower may be cut off`;
    return { state: 'old-tip', detail };
  }
  if (tip.times.filter((time) => now - time < SLOW.seconds).length < SLOW.blocks)
    return cutOff(`fewer than ${SLOW.blocks} blocks have come in ${SLOW.seconds / HOUR} hours`);
  // Somebody with little power can mine on time only after bringing the difficulty down.
  const fell = ({ bits }: ChainState): boolean => STEEPEST_FALL * workOf(tip.bits) < workOf(bits);
  if (!origin.rules.hasEasyBlocks && marks.slice(1, 2).some(fell))
    return cutOff("its blocks have a fraction of the real chain's work");
  return undefined;
}

export function cutOff(sign: string): Condition {
  return { state: 'cut-off', detail: `may be cut off from the real chain: ${sign}` };
}
