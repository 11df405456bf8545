// The admin server's routes. Their order is their protection: each guard covers all that follows it.
import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { secureHeaders } from 'hono/secure-headers';
import { messageOf } from '../common/errors.js';
import { throttledWarning } from '../common/log.js';
import { inviteUris, type TowerInfo } from '../common/tower-info.js';
import { lndNode } from '../store/db/node-ids.js';
import type { Services } from '../store/services.js';
import { readInvites } from '../store/tower/invites.js';
import { parseRange, type Activity } from './activity.js';
import type { AlertSetup } from './alert-state.js';
import { findBreach, reportBreaches } from './breaches.js';
import { readDiskSpace } from './disk.js';
import { hasToken, refuseStrangers, requireToken, tokenOf, whyStranger } from './guard.js';
import { healthCheck, withoutKeys } from './health.js';
import { LookupError, parsePage, parseSwitch } from './lookup.js';
import { METRICS_CONTENT_TYPE, type Metrics } from './metrics.js';
import { findNode, reportNodes } from './node-lookup.js';
import { renderParts, type Lists } from './page/parts.js';
import { ASSETS, SHELL } from './page/shell.js';
import { loadAdminToken } from './secrets.js';
import { findSession, reportSessions } from './sessions.js';
import { withinTime } from './shared-read.js';
import { statusReader, type Standing, type Status } from './status.js';

export interface RouteSettings {
  /** Names besides loopback's that the Host header may carry. */
  hosts: string[];
  networkDir: string;
  info: () => TowerInfo;
  /** The database is not in `networkDir`. */
  isDatabaseOutside?: boolean;
  standing?: Standing;
  alertSetup?: AlertSetup;
}

const SELF = ["'self'"];
const NONE = ["'none'"];
const HEADERS = secureHeaders({
  contentSecurityPolicy: {
    defaultSrc: NONE,
    scriptSrc: SELF,
    styleSrc: SELF,
    imgSrc: SELF,
    connectSrc: SELF,
    baseUri: NONE,
    formAction: NONE,
    frameAncestors: NONE,
  },
  xFrameOptions: 'DENY',
  strictTransportSecurity: false,
  // Browsers take these two only over https or from localhost, and complain elsewhere.
  crossOriginOpenerPolicy: false,
  originAgentCluster: false,
});

const PAGE_PATIENCE_MS = 2500;

export function createRoutes(
  { store: { db }, troubles, network, log }: Services,
  { hosts, networkDir, isDatabaseOutside, info, standing, alertSetup }: RouteSettings,
  { activity, metrics }: { activity: Activity; metrics: Metrics },
): Hono {
  const checkHealth = healthCheck(db, troubles);
  const readStored = statusReader(db, network, checkHealth, standing, alertSetup);
  const readStatus = async (): Promise<Status> => ({
    ...(await readStored()),
    disk: await readDiskSpace(networkDir, !isDatabaseOutside),
  });
  const warn = throttledWarning(log);
  const app = new Hono();
  app.use(HEADERS, async (c, next) => {
    c.header('Cache-Control', 'no-store');
    await next();
  });

  // A probe may come from anywhere and under any name, but a stranger is not told the causes.
  app.get('/healthz', (c) => c.json({ alive: true }));
  app.get('/readyz', async (c) => {
    const { ready, problems } = await checkHealth();
    const told = problems.map(withoutKeys).map((each) => ({
      ...each,
      message: whyStranger(c, hosts) === undefined ? each.message : each.key,
    }));
    return c.json({ ready, problems: told }, ready ? 200 : 503);
  });

  app.use(refuseStrangers(hosts));
  app.get('/metrics', async (c) => {
    const showsNames = tokenOf(c) !== undefined && hasToken(c, await loadAdminToken(networkDir));
    const body = await metrics.render(await readStatus(), showsNames);
    return c.body(body, 200, { 'Content-Type': METRICS_CONTENT_TYPE });
  });
  app.get('/', (c) => c.html(SHELL));
  for (const { path, type, content } of ASSETS) {
    app.get(path, (c) => c.body(content, 200, { 'Content-Type': `${type}; charset=utf-8` }));
  }

  app.use(requireToken(() => loadAdminToken(networkDir)));
  app.get('/v1/status', async (c) => c.json(await readStatus()));
  app.get('/v1/info', (c) => c.json(info()));
  app.get('/v1/activity', async (c) =>
    c.json({ activity: await activity.read(parseRange(c.req.query('range'))) }),
  );
  app.get('/v1/nodes', async (c) => c.json(await reportNodes(db, true)));
  app.get('/v1/nodes/:name', async (c) => c.json(await findNode(db, true, c.req.param('name'))));
  app.get('/v1/sessions', async (c) => {
    const filter = { invite: c.req.query('invite'), adopted: parseSwitch('adopted', c.req.query('adopted')) };
    return c.json(await reportSessions(db, parsePage(c.req.query()), filter));
  });
  app.get('/v1/sessions/:name', async (c) => c.json(await findSession(db, c.req.param('name'))));
  app.get('/v1/breaches', async (c) =>
    c.json(
      await reportBreaches(db, parsePage(c.req.query()), { open: parseSwitch('open', c.req.query('open')) }),
    ),
  );
  app.get('/v1/breaches/:name', async (c) => c.json(await findBreach(db, c.req.param('name'))));
  app.get('/v2/watchtower/server', (c) => {
    const { pubkey, listeners, uris } = info();
    return c.json({ pubkey: Buffer.from(pubkey, 'hex').toString('base64'), listeners, uris });
  });

  app.get('/page/parts', async (c) => {
    const range = parseRange(c.req.query('range'));
    const page = parsePage({ limit: '10', after: c.req.query('after') });
    const status = await readStatus();
    const readLists = async (): Promise<Lists> => ({
      bars: await activity.read(range),
      closed: (await reportBreaches(db, { limit: 5 }, { open: false })).breaches,
      inviteUris: new Map(
        (await readInvites(db))
          .filter(({ revoked_at }) => revoked_at === null)
          .map(({ id, public_key, teos_user_id }) => [
            lndNode(id),
            [...inviteUris(info(), public_key), ...(teos_user_id ? (info().teos_uris ?? []) : [])],
          ]),
      ),
      ...(await reportSessions(db, page)),
    });
    // The verdict is shown even when the lists cannot be.
    const lists = status.backups
      ? await withinTime(readLists(), PAGE_PATIENCE_MS).catch((error: unknown) =>
          warn('page', {}, `cannot read the status page's lists: ${messageOf(error)}`),
        )
      : undefined;
    return c.html(
      renderParts({
        status,
        info: info(),
        range,
        isPaged: page.after !== undefined,
        lists: lists ?? undefined,
      }),
    );
  });

  app.notFound((c) =>
    ['GET', 'HEAD'].includes(c.req.method)
      ? c.json({ error: 'no such route' }, 404)
      : c.json({ error: 'the API only reads: use GET' }, 405, { Allow: 'GET, HEAD' }),
  );
  app.onError((error, c) => {
    if (error instanceof HTTPException || error instanceof LookupError) {
      return c.json({ error: error.message }, error.status);
    }
    warn('request', {}, `an admin request failed: ${messageOf(error)}`);
    return c.json({ error: messageOf(error) }, 503);
  });
  return app;
}
