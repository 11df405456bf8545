// The admin HTTP server: health checks, metrics, the operator's API and the status page.
import { getRequestListener } from '@hono/node-server';
import { Hono } from 'hono';
import { createServer, type Server } from 'node:http';
import { promisify } from 'node:util';
import { listen, type Address } from '../common/address.js';
import { hasCode } from '../common/errors.js';
import type { Logger } from '../common/log.js';
import type { Stoppable } from '../common/repeat.js';
import type { TowerInfo } from '../common/tower-info.js';
import type { Services } from '../store/services.js';

export interface AdminSettings {
  /** Undefined means the default address, or a free port if that one is taken. */
  listen: Address | undefined;
  hosts: string[];
  networkDir: string;
  info: () => TowerInfo;
}

const DEFAULT_ADDRESS = { host: '127.0.0.1', port: 9912 };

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
  const app = new Hono();
  app.get('/healthz', (c) => c.json({ alive: true }));
  app.get('/readyz', (c) => {
    const problems = services.troubles.list();
    const ready = problems.every(({ severity }) => severity !== 'critical');
    return c.json({ ready, problems }, ready ? 200 : 503);
  });
  const handle = getRequestListener(app.fetch, { overrideGlobalObjects: false });
  const server = createServer((request, response) => void handle(request, response));
  const address = await bind(server, settings.listen, services.log);
  return {
    address,
    async stop() {
      const closed = promisify(server.close.bind(server))();
      server.closeAllConnections();
      await closed;
    },
  };
}
