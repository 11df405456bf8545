// Verifying with both the node's database and the tower's at hand.
import { awaitLateBackups, type Absent } from './late-backups.js';
import { readPeerSecrets, statesOf } from './channels.js';
import { Judge, SampleFailed } from './judge.js';
import type { Ledger } from './ledger.js';
import type { RevokedState } from './records.js';
import { countAll, fillLedgers, reportNode, whileOpen, type NodeReport } from './report.js';
import type { LndNode } from './source.js';
import { conclude, knownDamage, likelyFeeRate, requireNetwork, type Tower } from './tower-side.js';

export interface DirectOptions {
  /** About this many penalties are built at random, or all if there are no more. */
  sampleSize: number;
  /** The node's `wtclient.sweep-fee-rate`, if the owner has given it. */
  feeRate: number | undefined;
  /** To try for a session whose terms are lost. */
  lostRates: readonly bigint[];
}

export const SAMPLE_SIZE = 10_000;
// More than a full session, which is what may wait behind a slow one.
const RECENT_STATES = 4096;

interface Pass {
  node: LndNode;
  judge: Judge;
  advance: (count: number) => void;
}

/** Postgres looks up one batch while the one before is judged. */
async function judgeChannel(
  { node, judge, advance }: Pass,
  ledger: Ledger,
  heights?: Set<number>,
): Promise<void> {
  const { channel } = ledger;
  if (channel.revoked === 0) return;
  const secrets = await readPeerSecrets(node.db, channel);
  let judgeEarlier = (): Promise<void> => Promise.resolve();
  for await (const all of statesOf(node.db, channel, heights && Math.min(...heights))) {
    const states: RevokedState[] = heights ? all.filter(({ height }) => heights.has(height)) : all;
    const [fetched] = await Promise.all([channel.unguardable ? [] : judge.fetch(states), judgeEarlier()]);
    judgeEarlier = () => judge.judge({ ledger, secrets, states }, fetched).then(() => advance(states.length));
  }
  await judgeEarlier();
}

function recentlyUnguarded(ledger: Ledger, feeRate: number): Set<number> {
  const { revoked, unguardable } = ledger.channel;
  const heights = new Set<number>();
  for (let height = Math.max(revoked - RECENT_STATES, 0); height < revoked && !unguardable; height++)
    if (ledger.isUnguarded(height, feeRate)) heights.add(height);
  return heights;
}

/** Whether an unguarded state has no guarded one after it. */
function endsUnguarded(ledger: Ledger, feeRate: number): boolean {
  const { revoked, unguardable } = ledger.channel;
  for (let height = revoked - 1; height >= 0 && !unguardable && !ledger.isGuarded(height); height--)
    if (ledger.isUnguarded(height, feeRate)) return true;
  return false;
}

async function check(
  node: LndNode,
  tower: Tower,
  options: DirectOptions,
  since: number,
): Promise<NodeReport> {
  const { db, progress } = tower;
  const total = node.channels.reduce((sum, { revoked }) => sum + revoked, 0);
  const judge = new Judge(db, options.sampleSize / total, options.lostRates);
  const pass = { node, judge, advance: (count: number) => progress.advance(count) };
  const label = total > options.sampleSize ? 'Checking states' : 'Checking states and signatures';
  const ledgers = new Set(
    await fillLedgers(node.channels, { progress, label }, (ledger) => judgeChannel(pass, ledger)),
  );

  const findFeeRate = async (): Promise<number> => options.feeRate ?? likelyFeeRate(db, judge.feeRates);
  const rateSoFar = await findFeeRate();
  const absent = (): Absent => ({
    count: [...ledgers].reduce((sum, ledger) => sum + recentlyUnguarded(ledger, rateSoFar).size, 0),
    mayBeNewest: [...ledgers].some((ledger) => endsUnguarded(ledger, rateSoFar)),
  });
  await awaitLateBackups(
    absent(),
    { since, waitMs: node.isActive ? tower.waitMs : 0, progress },
    async () => {
      for (const ledger of ledgers) {
        const heights = recentlyUnguarded(ledger, rateSoFar);
        const again = { ...pass, advance: () => progress.advance(0) };
        if (heights.size > 0 && !(await whileOpen(() => judgeChannel(again, ledger, heights))))
          ledgers.delete(ledger);
      }
      return absent();
    },
  );

  const kept = [...ledgers];
  return reportNode(kept, await findFeeRate(), {
    network: tower.network,
    verified_at: new Date(since).toISOString(),
    proof: countAll(kept, 'opened') + countAll(kept, 'no-amounts') > 0 ? 'sample' : 'signatures',
    sweep_fee_rates: [...judge.feeRates].sort((a, b) => a - b),
    estimated_fee_rate: await tower.estimateFeeRate(),
    warnings: [...node.warnings],
  });
}

export async function verifyNode(node: LndNode, tower: Tower, options: DirectOptions): Promise<NodeReport> {
  requireNetwork(node.network, tower);
  const since = Date.now();
  const report = await check(node, tower, options, since).catch(async (error: unknown) => {
    if (!(error instanceof SampleFailed)) throw error;
    const whole = await check(node, tower, { ...options, sampleSize: Infinity }, since);
    whole.warnings.push('a penalty in the sample was bad, so all of them were built');
    return whole;
  });
  const damage = await knownDamage(tower.db);
  if (damage !== null)
    report.warnings.push(
      `the tower's store is damaged (${damage}): bartizan scrub --repair may bring states back`,
    );
  report.warnings.push(...(await conclude(tower, report)));
  return report;
}
