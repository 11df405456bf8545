// The same requests go to rust-teos's teosd and to Bartizan, and the answers must agree.
import { randomBytes } from 'node:crypto';
import Database from 'node-sqlite3-wasm';
import { expect, test } from 'vitest';
import { keyPair } from '../../wire/curve.js';
import { startBitcoind } from '../support/peers/bitcoin-nodes.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { startTeosd } from '../support/peers/teosd.js';
import { newKey, post, teosUser } from '../support/teos-user.js';
import { testTeos } from '../teos/support.js';

/** With teosd's own key, even the signatures are the same. */
function keyOf(teosd) {
  const database = new Database.Database(teosd.database, { readOnly: true });
  const { key } = database.get('select key from keys');
  database.close();
  return keyPair(Buffer.from(key, 'hex'));
}

test('replies and error codes equal those of teosd', async (context) => {
  requirePrograms(context, 'bitcoind', 'teosd');
  const node = await forThisTest(startBitcoind());
  const teosd = await forThisTest(startTeosd(node, { subscription_slots: 2, subscription_duration: 100 }));
  const towerKey = keyOf(teosd);
  const tower = await testTeos({ keys: () => [towerKey], slots: 2 });
  await tower.watchAt(await node.rpc('getblockcount'));

  const key = newKey();
  const [first, second, third] = [1, 2, 3].map((byte) => ({
    locator: Buffer.alloc(16, byte),
    blob: randomBytes(200),
  }));
  const good = teosUser(0).signed();
  const raw = (route, body) => (_user, port) => post(port, route, body);
  const altered = (fields) =>
    raw('add_appointment', { ...good, appointment: { ...good.appointment, ...fields } });
  const steps = [
    // By another key: an unknown user who adds and then registers gets a double grant from Bartizan.
    raw('add_appointment', good),
    (user) => user.get(first.locator),
    (user) => user.info(),
    (user) => user.register(),
    (user) => user.get(first.locator),
    (user) => user.add(first),
    (user) => user.info(),
    (user) => user.add(second),
    (user) => user.add(third),
    (user) => user.add({ ...first, blob: third.blob, delay: 1 }),
    (user) => user.get(first.locator),
    (user) => user.register(),
    (user) => user.add(third),
    (_user, port) => post(port, 'ping', '', {}, 'GET'),
    ...['{', '7', {}].map((body) => raw('register', body)),
    ...['', 1, null, '02', 'abc', 'zz', `02${'00'.repeat(32)}`].map((user_id) =>
      raw('register', { user_id }),
    ),
    ...[undefined, '', 1, null, 'ab', 'abc', 'zz'.repeat(16)].map((locator) => altered({ locator })),
    ...[undefined, 1, 'abc'].map((encrypted_blob) => altered({ encrypted_blob })),
    ...[undefined, '1', 1.5, -1, 2 ** 32].map((to_self_delay) => altered({ to_self_delay })),
    ...[undefined, null, 'text'].map((appointment) => raw('add_appointment', { ...good, appointment })),
    ...[undefined, '', 1, 'junk'].map((signature) => raw('add_appointment', { ...good, signature })),
    ...['', 'ab'].map((locator) => raw('get_appointment', { locator, signature: good.signature })),
    ...[undefined, '', 'junk'].map((signature) => raw('get_subscription_info', { signature })),
  ];

  async function transcript(port) {
    const user = teosUser(port, 'rust', { key });
    const replies = [];
    for (const step of steps) {
      const { status, body } = await step(user, port);
      replies.push({
        step: replies.length,
        status,
        body: body.error ? { ...body, error: 'any words' } : body,
      });
    }
    return replies;
  }
  expect(await transcript(tower.port)).toEqual(await transcript(teosd.port));
});
