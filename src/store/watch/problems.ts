// What is wrong with the watching of the chain, the same from every process.
import { formatRange } from '../../common/format.js';
import type { Finding } from '../../common/troubles.js';
import type { NodeReport } from '../db/tables/watch.js';
import { HANDICAPPED } from './broadcast-problem.js';
import type { Gap } from './rescans.js';
import type { WatchStatus } from './status.js';

export const WATCH_PROBLEM_KEYS = ['not-watching', 'broadcast', 'nodes', 'gaps', 'rescan'] as const;

const GAPS_NAMED = 5;

export function describeNodes(nodes: NodeReport[]): string {
  return nodes.map(({ name, detail }) => `${name} ${detail}`).join('; ');
}

export function notWatching(reason: string): Finding {
  return { key: 'not-watching', severity: 'critical', message: `not watching the chain: ${reason}` };
}

function describeGaps(gaps: Gap[]): string {
  const ranges = gaps.slice(0, GAPS_NAMED).map((gap) => formatRange(gap.firstHeight, gap.lastHeight));
  return (
    `blocks ${ranges.join(', ')}${gaps.length > GAPS_NAMED ? ' and more' : ''} were pruned before they were ` +
    'read, and may hide a breach. Add a node that has them, or see `bartizan gaps`'
  );
}

export function* watchProblems(status: WatchStatus): Generator<Finding> {
  const { watching, reason, state, broadcast, gaps } = status;
  if (!watching) yield notWatching(reason ?? state);
  if (broadcast) yield { key: 'broadcast', ...broadcast };
  // Without any good node, the reason for not watching has named them all.
  const ailing = status.nodes.filter(
    (node) => watching && !['ok', 'connecting', HANDICAPPED].includes(node.state),
  );
  if (ailing.length > 0) yield { key: 'nodes', severity: 'warning', message: describeNodes(ailing) };
  if (gaps.length > 0)
    yield { key: 'gaps', severity: 'critical', message: describeGaps(gaps), since: gaps[0]?.recordedAt };
  const failure = status.rescans.find(({ error }) => error !== null)?.error;
  if (failure)
    yield { key: 'rescan', severity: 'critical', message: `an earlier block must be read again: ${failure}` };
}
