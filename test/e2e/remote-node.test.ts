// A real tower and a real bitcoind, with SOCKS5, TLS, a token and a rate limit between them.
import { expect, test } from 'vitest';
import { spawnTower } from '../support/cli.js';
import { createDatabase } from '../support/database.js';
import { makeCertificate, reverseProxy, socksProxy } from '../support/fronts.js';
import { startBitcoind } from '../support/peers/bitcoin-nodes.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { fundStates, isInMempool, mineBreaches } from '../support/real-breaches.js';
import { testServices } from '../support/services.js';
import { storeBackup } from '../support/watching.js';

const CALLS_A_SECOND = 10;

test('the tower catches up under a rate limit, and punishes a breach', async (context) => {
  requirePrograms(context, 'bitcoind', 'openssl');
  const node = await forThisTest(startBitcoind());
  const [state] = await fundStates(node, [{}]);
  const certificate = await makeCertificate('DNS:node.onion');
  const front = await reverseProxy(node, certificate);
  front.refuse = ({ at, path, headers }) => {
    if (path !== '/v2/token' || headers['x-key'] !== 'key') return [401];
    const recent = front.calls.filter((call) => call.at > at - 1000 && !call.isRefused);
    return recent.length < CALLS_A_SECOND ? undefined : [429, { 'retry-after': '1' }];
  };
  const socks = await socksProxy({ 'node.onion': front.port });
  const url = await createDatabase();
  const tower = await spawnTower(
    [
      ...['--database-url', url, '--tor.socks', socks.flag],
      ...['--bitcoind.rpchost', 'https://node.onion/v2/token', '--bitcoind.rpcheader', 'X-Key: key'],
    ],
    { env: { NODE_EXTRA_CA_CERTS: certificate.certFile } },
  );
  await storeBackup((await testServices({ url })).store.db, state);
  const isReady = async () => (await fetch(`${tower.adminUrl}/readyz`)).ok;
  await expect.poll(isReady, { timeout: 300_000, interval: 500 }).toBe(true);
  expect(front.calls.some(({ isRefused }) => isRefused)).toBe(true);

  await mineBreaches(node, state);
  await expect.poll(() => isInMempool(node, state.justice)).toBe(true);
});
