import { expect, test } from 'vitest';
import { recoverSigner } from '../../wire/signed-message.js';
import { appointmentReceiptBytes } from '../../wire/teos.js';
import { mockTeos, newKey } from './mock-towers.js';
import { openClient, somePenalty } from './samples.js';

async function registered(options = {}) {
  const [tower, client] = [await mockTeos(options), await openClient()];
  await client.register(tower.uri);
  const queue = async (count) => {
    for (let done = 0; done < count; done++) await client.queueAppointment(somePenalty());
  };
  return { tower, client, queue };
}

test('keeps a receipt that anyone can verify', async () => {
  const { tower, client, queue } = await registered();
  await queue(1);
  await client.deliver(tower.id);
  const [{ status, receipt, backup }] = await client.backups(tower.id);
  expect(status).toBe('delivered');
  expect(tower.held.get(backup.locator).encrypted_blob).toBe(backup.encryptedBlob);
  expect(recoverSigner(appointmentReceiptBytes('rust', receipt), receipt.signature)).toEqual(
    tower.key.publicKey,
  );
});

test('renews as often as the slots run out, and loses nothing', async () => {
  const { tower, client, queue } = await registered({ slots: 2 });
  await queue(5);
  expect(await client.deliver(tower.id)).toMatchObject({ state: 'reachable', pending: 0, delivered: 5 });
  expect(tower.held.size).toBe(5);
  expect(await client.registrations(tower.id)).toHaveLength(3);
});

test('renews once only when renewing does not help', async () => {
  const { tower, client, queue } = await registered({ slots: 0 });
  await queue(2);
  expect(await client.deliver(tower.id)).toMatchObject({ state: 'retrying', pending: 2 });
  expect(tower.requests.slice(1)).toEqual(['/add_appointment', '/register', '/add_appointment']);
});

test('sends everything again, oldest first, to a tower that had deleted the user', async () => {
  const { tower, client, queue } = await registered();
  const penalty = somePenalty();
  await queue(2);
  await client.queueAppointment(penalty);
  await client.deliver(tower.id);
  Object.assign(tower, { slots: 0, start: 9000, held: new Map() });
  await client.queueAppointment({ ...penalty, toSelfDelay: 99 });
  expect(await client.deliver(tower.id)).toMatchObject({ pending: 0, delivered: 4 });
  expect([...tower.held.values()].map((held) => held.to_self_delay)).toEqual([42, 42, 99]);
});

test('a refused renewal stops the tower and keeps its queue', async () => {
  const { tower, client, queue } = await registered();
  await queue(2);
  tower.intercept = () => [403, { error_code: 7, error: 'private' }];
  expect(await client.deliver(tower.id)).toMatchObject({ state: 'failed', pending: 2, refused: 0 });
});

test('an appointment refused for good is kept, holds up no other, and can be sent again', async () => {
  const { tower, client, queue } = await registered();
  await queue(3);
  tower.intercept = () =>
    tower.requests.length === 2 ? [400, { error_code: 35, error: 'triggered' }] : undefined;
  expect(await client.deliver(tower.id)).toMatchObject({ state: 'reachable', delivered: 2, refused: 1 });
  expect(await client.backups(tower.id, 'refused')).toMatchObject([
    { reason: expect.stringContaining('code 35') },
  ]);
  expect(await client.retry(tower.id, { refused: true })).toMatchObject({ delivered: 3, refused: 0 });
});

test('a wrong signer stops the tower, and the proof outlives it', async () => {
  const { tower, client, queue } = await registered();
  tower.signer = newKey();
  await queue(2);
  expect(await client.deliver(tower.id)).toMatchObject({ state: 'misbehaving', pending: 2, delivered: 0 });
  await client.deliver(tower.id);
  expect(tower.requests).toEqual(['/register', '/add_appointment']);

  await client.abandon(tower.id);
  const [proof] = await client.proofs();
  expect(proof).toMatchObject({ towerId: tower.id, locator: [...tower.held.keys()][0] });
  expect(recoverSigner(Buffer.from(proof.signedBytes, 'hex'), proof.signature)).toEqual(
    tower.signer.publicKey,
  );
  expect(proof.recoveredId).toBe(tower.signer.publicKey.toString('hex'));
});

test('a registration signed by another key adds no tower', async () => {
  const [tower, client] = [await mockTeos(), await openClient()];
  tower.signer = newKey();
  await expect(client.register(tower.uri)).rejects.toMatchObject({ name: 'MisbehaviorError' });
  expect(await client.towers()).toEqual([]);
  expect(await client.proofs()).toHaveLength(1);
});

test("a known tower's dialect cannot change, and its address only to one that works", async () => {
  const { tower, client } = await registered();
  await expect(client.register(tower.uri, { dialect: 'python' })).rejects.toThrow('rust dialect');
  const other = Object.assign(await mockTeos(), { intercept: () => [503, ''] });
  await expect(client.register(`${tower.id}@127.0.0.1:${other.port}`)).rejects.toThrow('HTTP 503');
  expect(await client.towers()).toMatchObject([{ uri: tower.uri, dialect: 'rust' }]);
});
