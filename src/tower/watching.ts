// Gives the watcher its chain sources and its protocols.
import { rpcSources } from '../chain/rpc/bitcoin-node.js';
import type { Stoppable } from '../common/repeat.js';
import type { Settings } from '../config/settings.js';
import { lndProtocol } from '../lnd/protocol.js';
import type { Services } from '../store/services.js';
import { teosProtocol } from '../teos/protocol.js';
import { startWatcher } from '../watch/watcher.js';

/** What is stored stays watched, also while its protocol's listener is off. */
export function startWatching(services: Services, { nodes, network }: Settings): Stoppable {
  const { db } = services.store;
  return startWatcher(services, rpcSources(nodes, network), [lndProtocol(db), teosProtocol(db)]);
}
