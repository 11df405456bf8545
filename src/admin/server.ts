// The admin HTTP server: health checks, metrics, the operator's API and the status page.
import { getRequestListener } from '@hono/node-server';
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { listen, type Address } from '../common/address.js';
import { Cleanup } from '../common/cleanup.js';
import { hasCode, messageOf } from '../common/errors.js';
import type { Logger } from '../common/log.js';
import type { Stoppable } from '../common/repeat.js';
import type { Services } from '../store/services.js';
import { startActivity } from './activity.js';
import { startMetrics } from './metrics.js';
import { createRoutes, type RouteSettings } from './routes.js';
import { loadAdminToken } from './secrets.js';

export interface AdminSettings extends RouteSettings {
  /** Undefined means the default address, or a free port if that one is taken. */
  listen: Address | undefined;
}

const DEFAULT_ADDRESS = { host: '127.0.0.1', port: 9912 };
// However busy the admin port is, the clients' listeners must not run out of file descriptors.
const MAX_CONNECTIONS = 128;

async function bind(server: Server, address: Address | undefined, log: Logger): Promise<Address> {
  try {
    return await listen(server, address ?? DEFAULT_ADDRESS, '--admin-listen');
  } catch (error) {
    if (address || !(error instanceof Error && hasCode(error.cause, 'EADDRINUSE'))) throw error;
    const bound = await listen(server, { ...DEFAULT_ADDRESS, port: 0 }, '--admin-listen');
    log.warn(`port ${DEFAULT_ADDRESS.port} is taken, so the admin server uses port ${bound.port}`);
    return bound;
  }
}

export async function startAdmin(
  services: Services,
  settings: AdminSettings,
): Promise<Stoppable & { address: Address }> {
  const cleanup = new Cleanup();
  try {
    const metrics = cleanup.adopt(startMetrics(services.events));
    const activity = cleanup.adopt(startActivity(services));
    await loadAdminToken(settings.networkDir);
    const routes = createRoutes(services, settings, { activity, metrics });
    const handle = getRequestListener(routes.fetch, { overrideGlobalObjects: false });
    const server = createServer(
      { headersTimeout: 10_000, requestTimeout: 10_000, connectionsCheckingInterval: 5000 },
      (request, response) => void handle(request, response),
    );
    server.maxConnections = MAX_CONNECTIONS;
    const address = await bind(server, settings.listen, services.log);
    server.on('error', (error) => services.log.warn(`admin server: ${messageOf(error)}`));
    cleanup.add(async () => {
      server.close().closeAllConnections();
      await once(server, 'close');
    });
    return { address, stop: () => cleanup.run() };
  } catch (error) {
    await cleanup.run();
    throw error;
  }
}
