// What has been found for each state of one channel, at 13 bytes a state, and the sum of it.
import { describeBlobType } from '../../wire/blob.js';
import type { Channel } from './channels.js';
import { prohibitiveRate } from './penalty-fee.js';
import type { RevokedState } from './records.js';

/**
 * - `proved`: its penalty was built. `opened`: its blob decrypts and fits. `no-amounts`: the same, and no more can be done.
 * - `present`: the tower has something under its hint.
 * - `unusable`: it has, but that would give no penalty.
 * - `unasked`: it is newer than the export.
 */
export type Finding = (typeof FINDINGS)[number];

const GUARDED = ['proved', 'opened', 'no-amounts', 'present'] as const;
const FINDINGS = ['missing', 'unusable', 'unasked', ...GUARDED] as const;

export interface ChannelReport {
  channel_point: string;
  /** Block, transaction and output, as `800000x12x1`. */
  short_id: string;
  peer: string;
  type: string;
  /** No tower can guard a channel of this type. */
  unguardable: boolean;
  closing: boolean;
  capacity: number;
  revoked: number;
  guarded: number;
  unguarded: number;
  /** With nothing to sweep, or too little to pay the fee. */
  too_small: number;
  /** Those of the unguarded whose hint has a blob, and why the first of them gives no penalty. */
  unusable: number;
  unusable_because: string | null;
  unguarded_ranges: { first: number; last: number }[];
  /** Satoshis beyond its present balance that the peer could get from the best unguarded state. */
  most_gain: number;
  /** lnd has kept no amounts, so the channel's capacity stands in. */
  most_gain_is_bound: boolean;
}

interface Block {
  findings: Uint8Array;
  /** NaN where it is not known. */
  peersTakings: Float64Array;
  prohibitiveRates: Uint32Array;
}

const BLOCK_SIZE = 4096;
const NEVER = 2 ** 32 - 1;

const formatShortId = (id: bigint): string => [id >> 40n, (id >> 16n) & 0xffffffn, id & 0xffffn].join('x');

export class Ledger {
  /** Why the first blob that gave no penalty did not. */
  fault: string | undefined;
  // Made as states come, since a damaged file could claim any number of them.
  readonly #blocks: Block[] = [];

  constructor(readonly channel: Channel) {}

  /** A later finding replaces an earlier. */
  record(state: RevokedState, finding: Finding): void {
    const place = state.height % BLOCK_SIZE;
    const size = Math.min(BLOCK_SIZE, this.channel.revoked - (state.height - place));
    const block = (this.#blocks[Math.floor(state.height / BLOCK_SIZE)] ??= {
      findings: new Uint8Array(size),
      peersTakings: new Float64Array(size),
      prohibitiveRates: new Uint32Array(size),
    });
    block.findings[place] = FINDINGS.indexOf(finding);
    block.peersTakings[place] = (state.toLocal ? (state.toLocal.value ?? NaN) : 0) + state.inHtlcs;
    block.prohibitiveRates[place] = Math.min(
      Math.max(prohibitiveRate(state, this.channel.blobType), 0),
      NEVER,
    );
  }

  findingAt(height: number): Finding {
    const code = this.#blocks[Math.floor(height / BLOCK_SIZE)]?.findings[height % BLOCK_SIZE];
    return FINDINGS[code ?? 0] as Finding;
  }

  isGuarded(height: number): boolean {
    return GUARDED.some((finding) => finding === this.findingAt(height));
  }

  /** Whether it lacks a usable blob that lnd would have sent at this rate. */
  isUnguarded(height: number, feeRate: number): boolean {
    const finding = this.findingAt(height);
    const prohibitive = this.#blocks[Math.floor(height / BLOCK_SIZE)]?.prohibitiveRates[height % BLOCK_SIZE];
    return (
      (finding === 'missing' || finding === 'unusable') &&
      Math.min(feeRate, NEVER - 1) < (prohibitive ?? NEVER)
    );
  }

  count(finding: Finding): number {
    const code = FINDINGS.indexOf(finding);
    let count = 0;
    for (const { findings } of this.#blocks) for (const each of findings) if (each === code) count++;
    return count;
  }

  report(feeRate: number): ChannelReport {
    const { channel } = this;
    const ranges: ChannelReport['unguarded_ranges'] = [];
    let [unguarded, unusable, most] = [0, 0, 0];
    for (let height = 0; height < channel.revoked; height++) {
      if (!this.isUnguarded(height, feeRate)) continue;
      unguarded++;
      if (this.findingAt(height) === 'unusable') unusable++;
      most = Math.max(
        most,
        this.#blocks[Math.floor(height / BLOCK_SIZE)]?.peersTakings[height % BLOCK_SIZE] ?? NaN,
      );
      const range = ranges.at(-1);
      if (range?.last === height - 1) range.last = height;
      else ranges.push({ first: height, last: height });
    }
    const revoked = channel.revoked - this.count('unasked');
    const guarded = GUARDED.reduce((sum, finding) => sum + this.count(finding), 0);
    return {
      channel_point: channel.point,
      short_id: formatShortId(channel.shortId),
      peer: channel.peer.toString('hex'),
      type: channel.unguardable ?? describeBlobType(channel.blobType),
      unguardable: channel.unguardable !== undefined,
      closing: channel.isClosing,
      capacity: channel.capacity,
      revoked,
      guarded,
      unguarded,
      too_small: revoked - guarded - unguarded,
      unusable,
      unusable_because: unusable > 0 ? (this.fault ?? null) : null,
      unguarded_ranges: ranges,
      most_gain: Math.max(0, (Number.isNaN(most) ? channel.capacity : most) - channel.peerBalance),
      most_gain_is_bound: Number.isNaN(most),
    };
  }
}
