// The listeners for lnd's clients.
import { createServer, type Server, type Socket } from 'node:net';
import { BLOB_TYPES, blobSize } from '../../wire/blob.js';
import { addressFilter } from '../common/address-filter.js';
import { listen, type Address } from '../common/address.js';
import { messageOf } from '../common/errors.js';
import { throttledWarning } from '../common/log.js';
import { repeat, type Stoppable } from '../common/repeat.js';
import type { Services } from '../store/services.js';
import { purgeDeleted } from '../store/lnd/session-deletion.js';
import { pruneStuck } from '../store/lnd/sessions.js';
import { probeStoring } from '../store/lnd/update-writer.js';
import type { Usage } from '../store/tower/usage.js';
import { Admission } from './admission.js';
import { Connection, type ServerContext, type Timeouts } from './connection.js';
import { Connections, type ConnectionLimits } from './connections.js';
import { keysMadeAhead, type Identities } from './identities.js';
import { Link } from './link.js';
import { RequestHandler, STORING_TROUBLE } from './request-handler.js';
import { TimeSlice } from './time-slice.js';
import { UpdateThrottle } from './update-throttle.js';

export interface LndServerOptions extends Timeouts, ConnectionLimits {
  listen: Address[];
  maxSessions: number;
  maxUpdates: number;
  sessionsPerMinute: number;
  heal: boolean;
  access: { allow: string[]; deny: string[]; retire: boolean };
  identities: Identities;
  usage: Usage;
}

const BUFFER_BUDGET = 32 * 1024 * 1024;
const HANDSHAKE_MS_PER_TURN = 1;
const SHUTDOWN_GRACE_MS = 3000;
const UPKEEP_MS = 1000;
const PURGE_MS = 5000;

/** Without it, a passing fault would stay in the health check until a client's next update. */
async function recheckStoring({ store, troubles }: Services): Promise<void> {
  if (!troubles.list().some(({ key }) => key === STORING_TROUBLE)) return;
  await probeStoring(store.db, Math.max(...BLOB_TYPES.map(blobSize)));
  troubles.clear(STORING_TROUBLE);
}

export async function startLndServer(
  services: Services,
  options: LndServerOptions,
): Promise<Stoppable & { addresses: Address[] }> {
  const { log, events, store, lull } = services;
  const warn = throttledWarning(log);
  const isAllowed = addressFilter(options.access.allow, options.access.deny);
  const overLimit = (limit: string): void => {
    events.emit('connectionDropped', 'lnd', 'limit');
    warn(limit, {}, `closed a connection to stay under ${limit}`);
  };
  const admission = new Admission({ ...options, retire: options.access.retire }, options.usage, log);
  const context: ServerContext = {
    services,
    timeouts: options,
    identities: options.identities,
    ephemeralKey: keysMadeAhead(),
    requests: new RequestHandler(services, admission, options),
    connections: new Connections(options, overLimit),
    handshakeTime: new TimeSlice(HANDSHAKE_MS_PER_TURN),
    throttle: new UpdateThrottle(),
    warn,
    busy: new Set(),
    isClosing: false,
  };
  const budget = { left: BUFFER_BUDGET };
  const serving = new Set<Promise<void>>();

  const accept = (socket: Socket): void => {
    context.throttle.noteArrival();
    const peer = socket.remoteAddress;
    if (peer === undefined) return void socket.destroy();
    if (!isAllowed(peer)) {
      events.emit('connectionDropped', 'lnd', 'denied');
      warn('denied', { peer }, 'closed a connection that --allow or --deny keeps out');
      return void socket.destroy();
    }
    const link: Link = new Link(socket, budget, () => {
      link.drop();
      overLimit('the memory set aside for unread input');
    });
    const served: Promise<void> = new Connection(context, link, peer)
      .serve()
      .catch((err: unknown) => warn('bug', { err }, 'a connection failed unexpectedly'))
      .finally(() => serving.delete(served));
    serving.add(served);
  };

  const upkeep = repeat(
    UPKEEP_MS,
    () => recheckStoring(services).then(() => pruneStuck(store.db)),
    (error) => warn('upkeep', {}, `the database is not taking writes: ${messageOf(error)}`),
    lull,
  );
  const purging = repeat(
    PURGE_MS,
    (signal) => purgeDeleted(store.db, signal),
    (error) => warn('purge', {}, `cannot remove the updates of a deleted session: ${messageOf(error)}`),
    lull,
  );
  const servers: Server[] = [];
  const stop = async (): Promise<void> => {
    context.isClosing = true;
    for (const server of servers) server.close();
    context.connections.dropAll((link) => context.busy.has(link));
    const timer = setTimeout(() => context.connections.dropAll(), SHUTDOWN_GRACE_MS);
    await Promise.all([...serving, upkeep.stop(), purging.stop()]);
    clearTimeout(timer);
  };

  try {
    const addresses: Address[] = [];
    for (const address of options.listen) {
      const server = createServer({ noDelay: true, allowHalfOpen: true }, accept);
      // `[::]` takes IPv4 too, as it does in lnd, unless another listener wants the same port.
      const sharesPort = options.listen.some((other) => other !== address && other.port === address.port);
      addresses.push(await listen(server, address, '--listen', address.host === '::' && sharesPort));
      server.on('error', (error) => warn('accept', {}, `cannot accept a connection: ${messageOf(error)}`));
      servers.push(server);
    }
    return { addresses, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
