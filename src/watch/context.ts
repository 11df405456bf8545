// What the parts of the watcher share while this process holds the lock.
import type { SourcePool } from '../chain/source-pool.js';
import type { ProtocolName } from '../common/events.js';
import type { Logger } from '../common/log.js';
import type { Lull } from '../common/lull.js';
import type { Db } from '../store/db/database.js';
import type { Protocol } from '../store/protocol.js';
import type { WatchLock } from '../store/watch/lock.js';
import { BreachNews } from './breach-news.js';

export interface WatchTiming {
  pollMs: number;
  /** Between two offers of a penalty when no block comes, and between two tries at a gap. */
  retryMs: number;
  /** How long the tower may trail its node, or lack a watcher, before that counts as trouble. */
  graceMs: number;
}

export const DEFAULT_TIMING: WatchTiming = {
  pollMs: 250,
  retryMs: 15_000,
  graceMs: 5000,
};

export interface WatchContext {
  /** For reading, and for the nodes' answers. Whatever follows from a block goes through `lock`. */
  db: Db;
  lock: WatchLock;
  pool: SourcePool;
  protocols: Protocol[];
  log: Logger;
  timing: WatchTiming;
  lull?: Lull | undefined;
  /** Tells the responders that these records have become due. */
  offer: (ids: number[]) => void;
  /** Tells the opener that matches are stored. */
  wakeOpener: () => void;
}

export function protocolNamed({ protocols }: WatchContext, name: ProtocolName): Protocol {
  const protocol = protocols.find((each) => each.name === name);
  if (!protocol) throw new Error(`this process does not speak ${name}`);
  return protocol;
}

/** Runs `work` under the lock. Its news is logged, and acted on, only if it commits. */
export async function commit<Result>(
  { lock, log, lull, offer, wakeOpener }: WatchContext,
  work: (db: Db, news: BreachNews) => Promise<Result>,
): Promise<Result> {
  const news = new BreachNews();
  const result = await lock.transaction((db) => work(db, news));
  lull?.stir();
  news.publish(log);
  offer(news.due);
  if (news.hasMatches) wakeOpener();
  return result;
}
