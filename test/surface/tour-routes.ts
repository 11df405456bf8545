// The admin API, the metrics, and the routes of the teos listener.
import { expect } from 'vitest';
import { displayHash } from '../../wire/hash.js';
import { breachLocator } from '../../wire/teos.js';
import { askAdmin, readAdmin } from '../formats/operator.js';
import { post, teosUser } from '../support/teos-user.js';
import { keyPair } from '../../wire/curve.js';

/** Each route, with a good value for each of its parameters. */
const ADMIN_ROUTES = {
  '/': {},
  '/healthz': {},
  '/readyz': {},
  '/metrics': {},
  '/v1/status': {},
  '/v1/info': {},
  '/v1/activity': { range: '30d' },
  '/v1/nodes': {},
  '/v1/nodes/ID': {},
  '/v1/sessions': { limit: 1, after: 3, invite: 'Zoë', adopted: true },
  '/v1/sessions/ID': {},
  '/v1/breaches': { limit: 1, after: 3, open: true },
  '/v1/breaches/ID': {},
  '/v2/watchtower/server': {},
};
/** Their values are problem keys, bucket bounds, and nodes with the causes of their refusals. */
const OPEN_LABELS = ['key', 'le', 'node', 'name', 'cause'];

/** A route or a parameter that the tower does not know is left out, which the record then shows. */
export async function tourAdminRoutes({ tower }, surface) {
  const visit = async (route, path) => {
    const response = await askAdmin(tower, path);
    if (!response.ok && !(route === '/readyz' && response.status === 503)) return undefined;
    const [type] = response.headers.get('content-type').split(';');
    if (type === 'application/json') surface.addJson(`GET ${route}`, await response.json());
    return type;
  };
  for (const [route, parameters] of Object.entries(ADMIN_ROUTES)) {
    const path = route.replace('ID', route.startsWith('/v1/nodes') ? 'own' : '1');
    const type = await visit(route, path);
    if (!type) continue;
    const needsToken = (await askAdmin(tower, path, '')).status === 401;
    surface.add(`GET ${route}`, `${type}${needsToken ? ', with the token' : ''}`);
    for (const [name, value] of Object.entries(parameters)) {
      const isRead = (await askAdmin(tower, `${path}?${name}=nonsense`)).status === 400;
      if (isRead && (await visit(route, `${path}?${name}=${value}`))) surface.add(`GET ${route}?${name}`);
    }
  }
  for (const kind of ['sessions', 'breaches'])
    for (const { id } of (await readAdmin(tower, `/v1/${kind}`))[kind] ?? [])
      await visit(`/v1/${kind}/ID`, `/v1/${kind}/${id}`);
  surface.addJson('error', await readAdmin(tower, `/v1/breaches/${displayHash(Buffer.alloc(32))}`));
}

export async function tourMetrics({ tower }, surface) {
  const text = await (await askAdmin(tower, '/metrics')).text();
  for (const [, name, type] of text.matchAll(/^# TYPE (\S+) (\S+)$/gm)) surface.add(name, type);
  for (const [, name, labels] of text.matchAll(/^(\w+)\{(.*)\} /gm))
    for (const [whole, label] of labels.matchAll(/(\w+)="[^"]*"/g))
      surface.add(`${name}{${OPEN_LABELS.includes(label) ? label : whole}}`);
}

export async function tourTeosRoutes({ tower, users, breached }, surface) {
  const port = Number(tower.info.teos_listeners[0].split(':')[1]);
  if ((await post(port, 'ping', '', {}, 'GET')).status === 200) surface.add('teos GET /ping');
  for (const { dialect, secretKey } of users) {
    const user = teosUser(port, dialect, { key: keyPair(Buffer.from(secretKey, 'hex')) });
    const note = (route, { status, body }) => {
      expect(status, `teos /${route}`).toBe(200);
      surface.addJson(`teos POST /${route} (${dialect})`, body);
    };
    const locator = Buffer.alloc(16, 1);
    const answered = dialect === 'rust' ? breached.confirmed : breached.refused;
    note('register', await user.register());
    note('add_appointment', await user.add({ locator }));
    note('get_appointment', await user.get(locator));
    note('get_appointment', await user.get(breachLocator(dialect, answered.breach.txid)));
    note('get_subscription_info', await user.info());
  }
  surface.addJson('teos error', (await post(port, 'register', {})).body);
}
