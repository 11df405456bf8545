// What the watching process says of itself and of its nodes.
import { USUAL_LAG, type ChainSource } from '../chain/source.js';
import { describeHandicaps, HANDICAPPED } from '../store/watch/broadcast-problem.js';
import type { NodeReport } from '../store/db/tables/watch.js';
import type { WatcherReport } from '../store/watch/status.js';
import type { TipFollower } from './tip-follower.js';
import { describeNodes } from '../store/watch/problems.js';

const NODE_FLAGS =
  'Name a node with --bitcoind.rpchost and either --bitcoind.rpccookie or --bitcoind.rpcuser and ' +
  '--bitcoind.rpcpass, or with --btcd.rpchost, --btcd.rpcuser, --btcd.rpcpass and --btcd.rpccert. ' +
  'Without a node, name a peer with --peer, or allow public ones with --p2p on';
const NEEDS_FLAGS = ['unreachable', 'unauthorized', 'wrong-chain'];

function reportNode(
  { name, tip, condition, isCurrent, handicaps, peers }: ChainSource,
  scannedHeight: number,
  allowedLag: number,
): NodeReport {
  const height = tip?.height ?? null;
  const isBehind = height !== null && height < scannedHeight - allowedLag;
  const facts = { name, height, isLevel: isCurrent && !isBehind, handicaps, peers };
  if (condition.state !== 'ok') return { ...facts, ...condition };
  if (isBehind) {
    const detail = `is behind the tower: it has block ${height}, and the tower has read ${scannedHeight}`;
    return { ...facts, state: 'behind', detail };
  }
  const detail = describeHandicaps(handicaps);
  return { ...facts, state: detail === null ? 'ok' : HANDICAPPED, detail };
}

/** No node is known to be sound yet, and one may still prove so. */
function awaitsRehearsal(nodes: NodeReport[]): boolean {
  const level = nodes.filter(({ isLevel }) => isLevel);
  return (
    level.some(({ handicaps }) => !handicaps) &&
    !level.some(({ handicaps }) => handicaps && describeHandicaps(handicaps) === null)
  );
}

export function buildReport(nodes: ChainSource[], follower: TipFollower): WatcherReport {
  const { position, failure, isTrailing } = follower;
  const scannedHeight = position?.height ?? 0;
  const heights = nodes.flatMap(({ tip }) => tip?.height ?? []);
  const nodeHeight = heights.length > 0 ? Math.max(...heights) : null;
  const hasGoodNode = nodes.some(
    ({ isCurrent, tip }) => isCurrent && (!isTrailing || (tip?.height ?? 0) >= scannedHeight),
  );
  const reports = nodes.map((node) => reportNode(node, scannedHeight, hasGoodNode ? USUAL_LAG : 0));
  const report = (state: WatcherReport['state'], reason: string | null): WatcherReport => ({
    state,
    reason,
    nodeHeight,
    nodes: reports,
  });

  if (!hasGoodNode) {
    if (reports.some(({ state }) => state === 'connecting'))
      return report('starting', describeNodes(reports));
    const advice = reports.every(({ state }) => NEEDS_FLAGS.includes(state)) ? `. ${NODE_FLAGS}` : '';
    const lag = reports.map((node) => ({ ...node, detail: node.detail ?? 'is behind the tower' }));
    return report('no-node', `${describeNodes(lag)}${advice}`);
  }
  if (!isTrailing) {
    return awaitsRehearsal(reports)
      ? report('starting', 'checking that a node can broadcast')
      : report('watching', null);
  }
  if (failure !== undefined) return report('stalled', `${failure}. Trying again`);
  if (!position) return report('starting', 'the watcher is starting');
  return report('catching-up', `catching up: read block ${scannedHeight} of ${nodeHeight}`);
}
