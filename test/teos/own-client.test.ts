// This project's client against this project's tower.
import { expect, test } from 'vitest';
import { makeAppointment, parseTowerUri, TeosClient } from '../../src/client/index.js';
import { readTeosTotals } from '../../src/store/teos/reports.js';
import { sweepSubscriptions } from '../../src/teos/expiry.js';
import { openClient, somePenalty } from '../client/samples.js';
import { testTeos } from './support.js';

const uriOf = ({ towerId, port }) => `${towerId.toString('hex')}@127.0.0.1:${port}`;

test('after a lapse the client sends everything again', async () => {
  const [tower, client] = [await testTeos(), await openClient()];
  const deliverAnother = async () => {
    await client.queueAppointment(somePenalty());
    return client.deliver(tower.towerId.toString('hex'));
  };
  const held = async () => (await readTeosTotals(tower.db)).appointments;
  await tower.watchAt(1000);
  await client.register(uriOf(tower));
  await deliverAnother();
  await tower.watchAt(2000);
  await sweepSubscriptions(tower.services, 50);
  expect(await held()).toBe(0);
  expect(await deliverAnother()).toMatchObject({ pending: 0, delivered: 2 });
  expect(await held()).toBe(2);
});

test.for([
  ['rust', 'python'],
  ['python', 'rust'],
])('as %s it gets good receipts for a key first registered as %s', async ([dialect, first]) => {
  const tower = await testTeos();
  const { key } = await tower.registered(first);
  const client = new TeosClient({ tower: parseTowerUri(uriOf(tower)), secretKey: key.secretKey, dialect });
  await client.register();
  expect(await client.addAppointment(makeAppointment(somePenalty(), dialect))).toMatchObject({
    availableSlots: 19,
  });
});
