// The result for a whole node, in the form that `--json` prints.
import type { Network } from '../../wire/networks.js';
import type { Progress } from '../common/progress.js';
import type { Proof } from '../store/db/tables/verify.js';
import { ChannelClosed, type Channel } from './channels.js';
import { Ledger, type ChannelReport, type Finding } from './ledger.js';

/** Rates are in sat per 1,000 weight units. */
export interface Totals {
  network: Network;
  /** The states are those revoked before this. */
  verified_at: string;
  proof: Proof;
  revoked: number;
  guarded: number;
  unguarded: number;
  too_small: number;
  /** Those of the sessions that guard the states, lowest first. */
  sweep_fee_rates: number[];
  estimated_fee_rate: number | null;
  warnings: string[];
}

export interface NodeReport extends Totals {
  /** At which a state was taken to be too small. */
  assumed_fee_rate: number;
  signatures_checked: number;
  without_amounts: number;
  /** Revoked since the export, and in no other count. */
  not_checked: number;
  channels: ChannelReport[];
}

/** Has `fill` write a ledger for each channel, and leaves out those that close meanwhile. */
export async function fillLedgers(
  channels: Channel[],
  { progress, label }: { progress: Progress; label: string },
  fill: (ledger: Ledger) => Promise<void>,
): Promise<Ledger[]> {
  progress.stage(
    label,
    channels.reduce((sum, { revoked }) => sum + revoked, 0),
  );
  const ledgers: Ledger[] = [];
  for (const ledger of channels.map((channel) => new Ledger(channel)))
    if (await whileOpen(() => fill(ledger))) ledgers.push(ledger);
  return ledgers;
}

/** False if the channel has closed. */
export function whileOpen(work: () => Promise<void>): Promise<boolean> {
  return work().then(
    () => true,
    (error: unknown) => {
      if (error instanceof ChannelClosed) return false;
      throw error;
    },
  );
}

export const countAll = (ledgers: Ledger[], finding: Finding): number =>
  ledgers.reduce((sum, ledger) => sum + ledger.count(finding), 0);

export function reportNode(
  ledgers: Ledger[],
  feeRate: number,
  about: Omit<Totals, 'revoked' | 'guarded' | 'unguarded' | 'too_small'>,
): NodeReport {
  const channels = ledgers
    .map((ledger) => ledger.report(feeRate))
    .sort(
      (a, b) =>
        b.most_gain - a.most_gain ||
        b.unguarded - a.unguarded ||
        a.channel_point.localeCompare(b.channel_point),
    );
  const total = (name: 'revoked' | 'guarded' | 'unguarded' | 'too_small'): number =>
    channels.reduce((sum, channel) => sum + channel[name], 0);
  return {
    revoked: total('revoked'),
    guarded: total('guarded'),
    unguarded: total('unguarded'),
    too_small: total('too_small'),
    not_checked: countAll(ledgers, 'unasked'),
    signatures_checked: countAll(ledgers, 'proved'),
    without_amounts: countAll(ledgers, 'no-amounts'),
    assumed_fee_rate: feeRate,
    ...about,
    channels,
  };
}
