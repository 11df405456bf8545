import { randomBytes } from 'node:crypto';
import { createServer } from 'node:net';
import { expect, test } from 'vitest';
import { checkTower } from '../../src/client/index.js';
import { mockWtwire, newKey, serve } from './mock-towers.js';

const check = ({ address }, options = {}) => checkTower({ tower: address, network: 'regtest', ...options });
const on = (type, fault) => (message) => (message.type === type ? fault : undefined);

test('a good tower passes every step and keeps nothing', async () => {
  const tower = await mockWtwire();
  const report = await check(tower);
  expect(report.ok).toBe(true);
  expect(report.steps.map(({ step }) => step)).toEqual([
    'tcp',
    'handshake',
    'chain',
    'session',
    'update',
    'delete',
  ]);
  expect(tower.sessions.size).toBe(0);
});

test.each([
  ['a refused update', on('stateUpdate', 40), 'update'],
  ['a lost reply to the update', on('stateUpdate', 'lose'), 'update'],
  ['a lost reply to the session', on('createSession', 'lose'), 'session'],
  ['a reply of the wrong type', on('stateUpdate', { type: 'deleteSession' }), 'update'],
  [
    'a wrong last applied',
    on('stateUpdate', { type: 'stateUpdateReply', code: 0, lastApplied: 9 }),
    'update',
  ],
])('the trial session is deleted after %s', async (_, intercept, failedStep) => {
  const tower = Object.assign(await mockWtwire(), { intercept });
  const report = await check(tower);
  expect(report).toMatchObject({ ok: false, failedStep, leftoverSession: undefined });
  expect(report.steps.at(-1)).toEqual({ step: 'delete', ok: true });
  expect(tower.sessions.size).toBe(0);
});

test('the trial session is deleted when the check is cut short', async () => {
  const tower = await mockWtwire();
  const stopping = new AbortController();
  tower.intercept = ({ type }) => (type === 'stateUpdate' ? (stopping.abort(), 'silent') : undefined);
  expect(await check(tower, { signal: stopping.signal })).toMatchObject({ failedStep: 'update' });
  expect(tower.sessions.size).toBe(0);
});

test('a session that cannot be deleted is named', async () => {
  const tower = Object.assign(await mockWtwire(), { intercept: on('deleteSession', 40) });
  const report = await check(tower);
  expect(report).toMatchObject({ failedStep: 'delete', leftoverSession: [...tower.sessions.keys()][0] });
});

test('a refused session is reported with its code', async () => {
  const tower = Object.assign(await mockWtwire(), { intercept: on('createSession', 63) });
  expect((await check(tower)).steps.at(-1)).toEqual({
    step: 'session',
    ok: false,
    code: 63,
    error: 'the tower refused the session: sweep fee rate refused (63)',
  });
});

test('a tower that requires an unknown feature fails at init', async () => {
  expect(await check(await mockWtwire({ features: [1, 40] }))).toMatchObject({ failedStep: 'init' });
});

test.each([
  ['says nothing', () => undefined, 'no answer in 1.5 s'],
  [
    'talks nonsense',
    (socket) => socket.write(Buffer.concat([Buffer.from([9]), randomBytes(99)])),
    'wtwire tower?',
  ],
])('a server that %s fails at the handshake', async (_, greet, words) => {
  const address = {
    publicKey: newKey().publicKey,
    host: '127.0.0.1',
    port: await serve(createServer(greet)),
  };
  const { steps } = await check({ address }, { timeoutMs: 1500 });
  expect(steps.at(-1)).toMatchObject({ step: 'handshake', error: expect.stringContaining(words) });
});
