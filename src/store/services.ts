// What the tower hands to each of its parts.
import type { Network } from '../../wire/networks.js';
import type { TowerEvents } from '../common/events.js';
import type { Logger } from '../common/log.js';
import type { Lull } from '../common/lull.js';
import type { Troubles } from '../common/troubles.js';
import type { Store } from './db/database.js';

export interface Services {
  network: Network;
  store: Store;
  log: Logger;
  troubles: Troubles;
  events: TowerEvents;
  /** Without it, background loops never sleep. */
  lull?: Lull;
  /** Then there is no standby, and no other tower process. */
  isDatabaseEmbedded?: boolean;
}
