import { expect, test } from 'vitest';
import { makeUpdate } from '../../src/client/index.js';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { decryptBlob } from '../../wire/blob.js';
import { mockWtwire } from './mock-towers.js';
import { hintsOf, openClient, someUpdate } from './samples.js';

async function opened(policy = {}) {
  const [tower, client] = [await mockWtwire(), await openClient()];
  const session = await client.openSession(tower.uri, policy);
  const queue = async (count, terms = {}) => {
    const updates = Array.from({ length: count }, () => someUpdate(terms));
    for (const update of updates) await client.queueUpdate(update);
    return hintsOf(updates);
  };
  return { tower, client, session, queue };
}

const statesOf = async (client) => (await client.sessions()).map(({ state }) => state).sort();

test.each([2, 6, 10, 26])('encrypts a kit of blob type %i', (blobType) => {
  const { kit, breach, hint } = makeRevokedState({ blobType });
  const state = { blobType, sweepFeeRate: 2500, breachTxid: breach.txid, kit };
  const update = makeUpdate(state);
  expect(update.hint).toEqual(hint);
  expect(decryptBlob(blobType, update.blob, breach.txid)).toEqual(kit);
  expect(() => makeUpdate({ ...state, blobType: blobType < 10 ? 10 : 2 })).toThrow('takes a kit of version');
});

test('moves to a new session when one is full', async () => {
  const { tower, client, queue } = await opened({ maxUpdates: 2 });
  const hints = await queue(5);
  expect(await client.deliver(tower.id)).toMatchObject({ pending: 0, delivered: 5 });
  expect(tower.hints()).toEqual(hints);
  expect(await statesOf(client)).toEqual(['full', 'full', 'open']);
});

test('each update goes to a session with the terms that it was signed for', async () => {
  const { tower, client, queue } = await opened();
  const [cheap, dear, taproot] = [
    await queue(1),
    await queue(1, { sweepFeeRate: 5000 }),
    await queue(1, { blobType: 26 }),
  ];
  await client.deliver(tower.id);
  expect([...tower.sessions.values()]).toMatchObject([
    { blobType: 6, sweepFeeRate: 2500n, updates: cheap },
    { blobType: 6, sweepFeeRate: 5000n, updates: dear },
    { blobType: 26, sweepFeeRate: 2500n, updates: taproot },
  ]);
});

test('after a lost reply the same update is sent under the same number', async () => {
  const { tower, client, queue } = await opened();
  const hints = await queue(2);
  tower.intercept = () => 'lose';
  expect(await client.deliver(tower.id)).toMatchObject({ state: 'retrying', pending: 2 });
  tower.intercept = undefined;
  await client.deliver(tower.id);
  const sent = tower.received.slice(1);
  expect(sent.map(({ seq }) => seq)).toEqual([1, 1, 2]);
  expect(sent[1].blob).toEqual(sent[0].blob);
  expect(tower.hints()).toEqual(hints);
});

test.each([
  ['the session', (tower) => tower.sessions.clear()],
  ['its last updates', (tower) => [...tower.sessions.values()][0].updates.splice(1)],
])('a tower that has lost %s gets every update again', async (_, lose) => {
  const { tower, client, queue } = await opened();
  const earlier = await queue(3);
  await client.deliver(tower.id);
  lose(tower);
  const later = await queue(1);
  expect(await client.deliver(tower.id)).toMatchObject({ state: 'reachable', pending: 0, delivered: 4 });
  expect([...tower.sessions.values()].at(-1).updates).toEqual([...earlier, ...later]);
  expect(await statesOf(client)).toEqual(['broken', 'open']);
});

test('a tower that refuses a new session its first update has failed', async () => {
  const { tower, client, queue } = await opened();
  await queue(3);
  tower.intercept = ({ type }) => (type === 'stateUpdate' ? 50 : undefined);
  expect(await client.deliver(tower.id)).toMatchObject({ state: 'failed', pending: 3 });
  expect(tower.sessions.size).toBe(2);
});

test('refused terms refuse their own updates only', async () => {
  const { tower, client, queue } = await opened();
  tower.intercept = ({ blobType }) => (blobType === 26 ? 64 : undefined);
  await queue(2, { blobType: 26 });
  const anchors = await queue(1);
  expect(await client.deliver(tower.id)).toMatchObject({ state: 'reachable', delivered: 1, refused: 2 });
  expect(tower.hints()).toEqual(anchors);
  expect(await statesOf(client)).toEqual(['open']);
});

test('attempts at a busy tower do not pile up sessions', async () => {
  const { tower, client, queue } = await opened({ maxUpdates: 1 });
  await queue(2);
  tower.intercept = ({ type }) => (type === 'createSession' ? 40 : undefined);
  for (const failures of [1, 2, 3])
    expect(await client.deliver(tower.id)).toMatchObject({ failures, pending: 1 });
  expect(await statesOf(client)).toEqual(['full', 'opening']);
});

test('deleting a session drops its updates, and none that is pending', async () => {
  const { tower, client, session, queue } = await opened();
  await queue(1);
  await client.deliver(tower.id);
  const inFlight = await queue(1);
  tower.intercept = ({ type }) => (type === 'stateUpdate' ? 'lose' : undefined);
  await client.deliver(tower.id);
  expect(await client.deleteSession(session.id)).toBe(true);
  tower.intercept = undefined;
  expect(await client.deliver(tower.id)).toMatchObject({ pending: 0, delivered: 1 });
  expect(tower.hints()).toEqual(inFlight);
});

test.each([
  [{ blob: Buffer.alloc(313) }, 'blob: has the wrong size'],
  [{ hint: Buffer.alloc(15) }, 'hint: must be 32 hex digits'],
  [{ sweepFeeRate: 999 }, 'sweepFeeRate'],
  [{ blobType: 3 }, 'blobType'],
])('an update that no tower would take is not queued: %#', async (changes, words) => {
  const { tower, client } = await opened();
  await expect(client.queueUpdate({ ...someUpdate(), ...changes })).rejects.toThrow(words);
  expect(await client.backups(tower.id)).toEqual([]);
});
