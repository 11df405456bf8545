import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, test, vi } from 'vitest';
import { temporaryDirectory } from '../support/services.js';
import { mockTeos, mockWtwire } from './mock-towers.js';
import { hintsOf, openClient, someUpdate } from './samples.js';

const disk = vi.hoisted(() => ({ changesLeft: Infinity }));

vi.mock('node:fs/promises', async (original) => {
  const real = await original();
  const mortal =
    (change) =>
    (path, ...rest) =>
      path.includes('.json') && disk.changesLeft-- <= 0
        ? Promise.reject(new Error('dead'))
        : change(path, ...rest);
  return { ...real, rename: mortal(real.rename), rm: mortal(real.rm) };
});

/** No number ever carried two updates, and no update two numbers. */
function expectBoundNumbers(tower) {
  const sent = tower.received.filter(({ type }) => type === 'stateUpdate');
  const distinct = (name) => new Set(sent.map(name)).size;
  const pairs = distinct(({ id, seq, blob }) => `${id} ${seq} ${blob.toString('hex')}`);
  expect([distinct(({ id, seq }) => `${id} ${seq}`), distinct(({ blob }) => blob.toString('hex'))]).toEqual([
    pairs,
    pairs,
  ]);
}

test('a death before any one change to the disk loses and renumbers nothing', async () => {
  for (let changes = 0, hasDied = true; hasDied; changes++) {
    const [tower, client] = [await mockWtwire(), await openClient()];
    await client.openSession(tower.uri, { maxUpdates: 1 });
    const updates = [someUpdate(), someUpdate()];
    for (const update of updates) await client.queueUpdate(update);

    disk.changesLeft = changes;
    hasDied = await client.deliver(tower.id).then(
      () => false,
      () => true,
    );
    disk.changesLeft = Infinity;
    expect(hasDied || changes > 10).toBe(true);

    expect(await client.deliver(tower.id)).toMatchObject({ pending: 0, delivered: 2 });
    expect(tower.hints()).toEqual(hintsOf(updates));
    expect(tower.sessions.size).toBe(2);
    expectBoundNumbers(tower);
  }
});

const WORKER = `
  import { randomBytes } from 'node:crypto';
  import { BackupClient } from 'bartizan/client';
  const client = await BackupClient.open({ directory: process.argv[1], network: 'regtest' });
  client.startRetrier({ onError: (error) => console.error(error) });
  for (let count = 0; count < 500; count++) {
    const hint = randomBytes(16);
    await client.queueUpdate({ blobType: 6, sweepFeeRate: 2500, hint, blob: randomBytes(314) });
    await client.queueAppointment({ breachTxid: Buffer.concat([hint, hint]), penaltyTx: hint, toSelfDelay: 1 });
    console.log(hint.toString('hex'));
  }`;

test('two processes at once, each killed again and again, lose nothing that they reported', async () => {
  const directory = temporaryDirectory();
  const [teos, wtwire, client] = [
    await mockTeos({ slots: 7 }),
    await mockWtwire(),
    await openClient({ directory }),
  ];
  await client.register(teos.uri);
  await client.openSession(wtwire.uri, { maxUpdates: 5 });
  const reported = [];
  let complaints = '';

  // Each life ends when the towers have heard a few more messages, so in the middle of a delivery.
  const live = async (messages) => {
    const worker = spawn(process.execPath, ['--input-type=module', '-e', WORKER, directory]);
    onTestFinished(() => void worker.kill('SIGKILL'));
    const closed = once(worker, 'close');
    worker.stderr.on('data', (text) => (complaints += text));
    await once(
      createInterface({ input: worker.stdout }).on('line', (hint) => reported.push(hint)),
      'line',
    );
    const enough = wtwire.received.length + messages;
    await expect.poll(() => wtwire.received.length, { interval: 1 }).toBeGreaterThanOrEqual(enough);
    worker.kill('SIGKILL');
    await closed;
  };
  const lives = async (spans) => {
    for (const messages of spans) await live(messages);
  };
  await Promise.all([lives([1, 4, 2, 7]), lives([3, 1, 6, 2])]);

  for (const { id } of [teos, wtwire]) {
    expect(await client.deliver(id)).toMatchObject({ state: 'reachable', pending: 0, refused: 0 });
  }
  expect(complaints).toBe('');
  expect(wtwire.hints()).toEqual(expect.arrayContaining(reported));
  expect([...teos.held.keys()]).toEqual(expect.arrayContaining(reported));
  expectBoundNumbers(wtwire);
});
