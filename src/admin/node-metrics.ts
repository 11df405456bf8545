// The gauges of each node. Names, and the ids of teos users, are only for a scraper that has the token.
import type { Gauge } from 'prom-client';
import type { NodeReport } from './node-lookup.js';

type Figure = (node: NodeReport) => number | boolean | null;

const GAUGES: [name: string, help: string, figure: Figure][] = [
  [
    'last_backup_timestamp_seconds',
    "When the node's last backup came.",
    ({ last_backup_at: at }) => (at === null ? null : Date.parse(at) / 1000),
  ],
  ['stored_bytes', "Bytes of the node's backups.", (node) => node.bytes],
  ['max_bytes', "The quota of the node's invite.", (node) => node.max_bytes],
  ['max_silence_seconds', 'How long the node may send no backup.', (node) => node.max_silence_seconds],
  ['refused', "1 while the node's backups are refused.", (node) => node.refused],
  ['silent', '1 if the node has sent nothing for longer than it may.', (node) => node.silent],
  ['revoked', "1 if the node's invite is revoked.", (node) => node.revoked_at !== null],
  ['open_breaches', "The node's open breaches.", (node) => node.open_breaches],
];

export function addNodeGauges(
  family: (name: string, help: string, labelNames: string[]) => Gauge,
  nodes: NodeReport[],
  hasToken: boolean,
): void {
  const labelNames = hasToken ? ['node', 'name'] : ['node'];
  const shown = nodes.filter(({ kind }) => hasToken || kind !== 'teos');
  const labelsOf = ({ id, name }: NodeReport): Record<string, string> =>
    hasToken ? { node: id, name } : { node: id };
  for (const [name, help, figure] of GAUGES) {
    const gauge = family(`node_${name}`, help, labelNames);
    for (const node of shown) {
      const value = figure(node);
      if (value !== null) gauge.set(labelsOf(node), Number(value));
    }
  }
  const causes = family('node_refusal', "1 for the cause for which a node's backups are refused.", [
    ...labelNames,
    'cause',
  ]);
  for (const node of shown) if (node.refusal) causes.set({ ...labelsOf(node), cause: node.refusal.cause }, 1);
}
