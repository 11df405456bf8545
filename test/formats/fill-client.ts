// Gives a client folder something of everything, beside a filled tower.
import { join } from 'node:path';
import { expect } from 'vitest';
import { mockSocks, mockTeos, mockWtwire, newKey } from '../client/mock-towers.js';
import { somePenalty, someUpdate } from '../client/samples.js';
import { importLibrary } from '../surface/libraries.js';
import { newState, penaltyOf } from './fill-tower.js';

const { BackupClient } = await importLibrary('bartizan/client');

const updateOf = ({ blobType, hint, blob }) => ({ blobType, sweepFeeRate: 2500, hint, blob });

export const openClientOf = (networkDir) =>
  BackupClient.open({ directory: join(networkDir, 'client'), network: 'regtest' });

/** A full session, an open one and a subscription on the real tower. Resolves to the states left pending. */
async function addRealTowers(client, { tower, guard }) {
  await client.openSession(tower.uri, { maxUpdates: 2 });
  await client.register(`${tower.info.teos_id}@${tower.info.teos_listeners[0]}`);
  for (let count = 0; count < 3; count++) await client.queueUpdate(updateOf(guard(newState())));
  await client.queueAppointment(penaltyOf(guard(newState())));
  for (const { id } of await client.towers()) expect(await client.deliver(id)).toMatchObject({ pending: 0 });
  const pending = [newState(), newState()];
  await client.queueUpdate(updateOf(pending[0]));
  await client.queueAppointment(penaltyOf(pending[1]));
  return pending;
}

/** Behind a proxy. It refuses one appointment for good, and signs for the next with a wrong key. */
async function addMisbehavingTower(client) {
  const tower = await mockTeos();
  const socks = await mockSocks({ 'teos.invalid': tower.port });
  await client.register(`${tower.id}@teos.invalid`, { socksProxy: socks.address });
  tower.intercept = () => [400, { error: 'already triggered', error_code: 35 }];
  await client.queueAppointment(somePenalty(), [tower.id]);
  await client.deliver(tower.id);
  Object.assign(tower, { intercept: undefined, signer: newKey() });
  await client.queueAppointment(somePenalty(), [tower.id]);
  expect(await client.deliver(tower.id)).toMatchObject({ state: 'misbehaving', refused: 1, pending: 1 });
  return tower;
}

/** It loses a session, and then fails for a while on an update that has its number. */
async function addFailingTower(client) {
  const tower = await mockWtwire();
  const send = () => client.queueUpdate(someUpdate(), [tower.id]).then(() => client.deliver(tower.id));
  await client.openSession(tower.uri);
  await send();
  tower.sessions.clear();
  await send();
  tower.intercept = ({ type }) => (type === 'stateUpdate' ? 40 : undefined);
  expect(await send()).toMatchObject({ state: 'retrying', delivered: 2, pending: 1 });
  return tower;
}

export async function fillClient(filled) {
  const client = await openClientOf(filled.tower.networkDir);
  const pending = await addRealTowers(client, filled);
  const abandoned = await mockWtwire();
  await client.openSession(abandoned.uri);
  await client.abandon(abandoned.id);
  return {
    client,
    pending,
    misbehaving: await addMisbehavingTower(client),
    failing: await addFailingTower(client),
  };
}
