// What the listeners and the watcher report as it happens, for metrics, charts and alerts.
import type { EventEmitter } from 'node:events';

export const PROTOCOL_NAMES = ['lnd', 'teos'] as const;
export type ProtocolName = (typeof PROTOCOL_NAMES)[number];

export type TowerEvents = EventEmitter<{
  /** One flushed commit, and how many backups it stored. */
  committed: [protocol: ProtocolName, backups: number, seconds: number];
  /** `code` is the protocol's own. */
  refused: [protocol: ProtocolName, code: number];
  handshakeFailed: [stage: 'act1' | 'act3' | 'init'];
  /** A connection closed unserved: by the address lists, or to stay under a limit. */
  connectionDropped: [protocol: ProtocolName, reason: 'denied' | 'limit'];
  /** The scanned height has changed, by the work of this process or another. */
  scanned: [];
  /** This process has committed a transaction that only shows that it lives. */
  heartbeat: [transactionId: bigint];
}>;
