// The rules that a header must meet, given those before it.
import { type BlockHeader, parseBlockHeader } from './block.js';
import { WireError } from './errors.js';
import { NETWORK_RULES, type NetworkRules } from './network-rules.js';
import { chainHash, type Network } from './networks.js';
import { bitsOf, meetsTarget, targetOf, workOf } from './proof-of-work.js';

export const PERIOD = 2016;
export const BLOCK_SECONDS = 600;
/** How far a header may be ahead of the clock. One that is further may be valid later. */
export const FUTURE_SECONDS = 2 * 3600;

const PERIOD_SECONDS = PERIOD * BLOCK_SECONDS;
const MEDIAN_SPAN = 11;

/** All that the rules need to know of a chain in order to judge its next header. */
export interface ChainState {
  height: number;
  hash: Buffer;
  /** Of the whole chain. */
  work: bigint;
  bits: number;
  /** Of the last 11 headers, the oldest first. */
  times: number[];
  /** Of the period's first header. */
  periodTime: number;
  periodBits: number;
  /** Of the last header that opens a period or is off the limit. */
  usualBits: number;
}

export interface FullHeader extends BlockHeader {
  version: number;
  bits: number;
}

export function parseFullHeader(raw: Buffer): FullHeader {
  const { hash, previousHash, merkleRoot, time } = parseBlockHeader(raw);
  return { hash, previousHash, merkleRoot, time, version: raw.readInt32LE(0), bits: raw.readUInt32LE(72) };
}

export function genesisState(network: Network): ChainState {
  const { limitBits: bits, genesisTime } = NETWORK_RULES[network];
  return {
    height: 0,
    hash: chainHash(network),
    work: workOf(bits),
    bits,
    times: [genesisTime],
    periodTime: genesisTime,
    periodBits: bits,
    usualBits: bits,
  };
}

export const timeOf = ({ times }: ChainState): number => times.at(-1) ?? 0;

/** The next header's time must be later than this. */
export function medianTime(times: readonly number[]): number {
  const last = times.slice(-MEDIAN_SPAN).sort((a, b) => a - b);
  return last[last.length >> 1] ?? 0;
}

export function requiredBits(rules: NetworkRules, parent: ChainState, time: number): number {
  if (!rules.retargets) return parent.bits;
  if ((parent.height + 1) % PERIOD !== 0) {
    if (!rules.hasEasyBlocks) return parent.bits;
    return time > timeOf(parent) + 2 * BLOCK_SECONDS ? rules.limitBits : parent.usualBits;
  }
  const span = Math.min(Math.max(timeOf(parent) - parent.periodTime, PERIOD_SECONDS / 4), 4 * PERIOD_SECONDS);
  const old = targetOf(rules.hasBip94 ? parent.periodBits : parent.bits);
  const target = (old * BigInt(span)) / BigInt(PERIOD_SECONDS);
  return target > targetOf(rules.limitBits) ? rules.limitBits : bitsOf(target);
}

/** The rules that need nothing of the parent but its hash. */
export function checkLink(
  rules: NetworkRules,
  parent: Pick<ChainState, 'height' | 'hash'>,
  { previousHash, hash, bits }: FullHeader,
): void {
  const subject = `header ${parent.height + 1}`;
  if (!previousHash.equals(parent.hash)) throw new WireError(`${subject} does not follow the one before it`);
  if (!meetsTarget(hash, bits, rules.limitBits)) throw new WireError(`${subject} lacks its proof of work`);
}

/** Every rule but that of `FUTURE_SECONDS`, which needs a clock. */
export function checkHeader(rules: NetworkRules, parent: ChainState, header: FullHeader): void {
  checkLink(rules, parent, header);
  const { version, time, bits } = header;
  const height = parent.height + 1;
  const refuse = (fault: string): never => {
    throw new WireError(`header ${height} ${fault}`);
  };
  if (bits !== requiredBits(rules, parent, time)) refuse('has the wrong difficulty');
  if (time <= medianTime(parent.times)) refuse('is no later than the median of those before it');
  if (rules.hasBip94 && height % PERIOD === 0 && time < timeOf(parent) - BLOCK_SECONDS)
    refuse('opens a period too long before its parent');
  if (rules.versionHeights.some((from, index) => height >= from && version < index + 2))
    refuse('has an outdated version');
}

/** It checks nothing. */
export function stateAfter(
  rules: NetworkRules,
  parent: ChainState,
  { hash, time, bits }: FullHeader,
): ChainState {
  const height = parent.height + 1;
  const opensPeriod = height % PERIOD === 0;
  return {
    height,
    hash,
    work: parent.work + workOf(bits),
    bits,
    times: [...parent.times.slice(1 - MEDIAN_SPAN), time],
    periodTime: opensPeriod ? time : parent.periodTime,
    periodBits: opensPeriod ? bits : parent.periodBits,
    usualBits: opensPeriod || bits !== rules.limitBits ? bits : parent.usualBits,
  };
}
