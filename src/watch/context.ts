// What the parts of the watcher share while this process holds the lock.
import type { NodePool, PoolTiming } from '../chain/node-pool.js';
import type { Logger } from '../common/log.js';
import type { Db } from '../store/database.js';
import type { Protocol } from '../store/protocol.js';
import type { WatchLock } from '../store/watch-lock.js';

export interface WatchTiming extends PoolTiming {
  /** Between two offers of a penalty when no block comes, and between two tries at a gap. */
  retryMs: number;
  /** How long the tower may trail its node, or lack a watcher, before that counts as trouble. */
  graceMs: number;
}

export const DEFAULT_TIMING: WatchTiming = {
  pollMs: 250,
  nodeTimeoutMs: 10_000,
  retryMs: 15_000,
  graceMs: 5000,
};

export interface WatchContext {
  /** For reading, and for the nodes' answers. Whatever follows from a block goes through `lock`. */
  db: Db;
  lock: WatchLock;
  pool: NodePool;
  protocols: Protocol[];
  log: Logger;
  timing: WatchTiming;
  /** Tells the responder that penalties may have become due. */
  wakeResponder: () => void;
}
