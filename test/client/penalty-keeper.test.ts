// What test/cln does not reach through the plugin: long histories, the clock, and the order of writes.
import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { PenaltyKeeper } from '../../src/client/index.js';
import { temporaryDirectory } from '../support/services.js';
import { mockTeos } from './mock-towers.js';
import { manualClock } from './samples.js';

const disk = vi.hoisted(() => ({ beforeFlush: undefined }));
vi.mock('node:fs', async (original) => {
  const real = await original();
  const fdatasync = (file, done) =>
    void Promise.resolve(disk.beforeFlush?.()).then(() => real.fdatasync(file, done), done);
  return { ...real, fdatasync };
});

const WAIT = 60_000;
const someAppointment = () => ({
  locator: randomBytes(16),
  encryptedBlob: randomBytes(270),
  toSelfDelay: 144,
});
const hex = ({ locator }) => locator.toString('hex');

async function openKeeper(directory = temporaryDirectory(), options = {}) {
  const errors = [];
  const keeper = await PenaltyKeeper.open({
    directory,
    network: 'regtest',
    onError: (error) => errors.push(error),
    ...options,
  });
  onTestFinished(() => keeper.close());
  return { keeper, directory, errors, log: join(directory, 'channels', 'a.log') };
}

async function keepMany(keeper, count, first = 0) {
  const appointments = Array.from({ length: count }, someAppointment);
  await Promise.all(appointments.map((appointment, at) => keeper.keep('a', first + at, appointment)));
  return appointments;
}

const keptStates = async (keeper) => (await keeper.coverage())[0].kept[0].states;

test('keep resolves only after the flush, and rejects if that fails', async () => {
  const { keeper } = await openKeeper();
  onTestFinished(() => void (disk.beforeFlush = undefined));
  const events = [];
  disk.beforeFlush = () => new Promise((done) => setTimeout(done, 50)).then(() => events.push('flush'));
  await keeper.keep('a', 0, someAppointment()).then(() => events.push('kept'));
  expect(events).toEqual(['flush', 'kept']);
  disk.beforeFlush = () => Promise.reject(new Error('EIO'));
  await expect(keeper.keep('a', 1, someAppointment())).rejects.toThrow('EIO');
  expect(await keptStates(keeper)).toEqual([[0, 1]]);
});

test('bad input is refused', async () => {
  const { keeper } = await openKeeper();
  await expect(keeper.keep('../a', 0, someAppointment())).rejects.toThrow("not a channel's id");
  await expect(keeper.keep('a', 0.5, someAppointment())).rejects.toThrow("not a state's number");
  await expect(keeper.keep('a', 0, { ...someAppointment(), toSelfDelay: -1 })).rejects.toThrow('malformed');
  await expect(keeper.adoptKey(Buffer.alloc(32))).rejects.toThrow('not a secret key');
  await expect(keeper.abandon('02')).rejects.toThrow('no known tower');
  expect(await keeper.coverage()).toEqual([]);
});

test('a long history is two files, of which opening reads only the summary and the end', async () => {
  const { keeper, directory, log } = await openKeeper();
  await keepMany(keeper, 20_000);
  await keepMany(keeper, 3, 20_000);
  await keeper.close();
  expect(readdirSync(join(directory, 'channels'))).toEqual(['a.log', 'a.summary']);
  const summary = join(directory, 'channels', 'a.summary');
  expect(statSync(summary).size).toBeLessThan(200);

  writeFileSync(log, readFileSync(log, 'utf8').replace('"state":7,', '"state":8,'));
  const second = await openKeeper(directory);
  expect(await keptStates(second.keeper)).toEqual([[0, 20_003]]);
  await second.keeper.close();
  writeFileSync(summary, readFileSync(summary, 'utf8').replace('20000', '30000'));
  expect(await keptStates((await openKeeper(directory)).keeper)).toEqual([
    [0, 7],
    [8, 20_003],
  ]);
});

test('damage under the summary is found when a tower is owed it, and holds up nothing', async () => {
  const [{ keeper, log, errors }, tower] = [await openKeeper(), await mockTeos({ slots: 30 })];
  const appointments = await keepMany(keeper, 200);
  writeFileSync(log, readFileSync(log, 'utf8').replace('"state":100,', '"state":101,'));
  await keeper.register(tower.uri);
  await expect.poll(keeper.coverage.bind(keeper)).toMatchObject([
    {
      damaged: [[100, 101]],
      towers: [
        {
          held: [
            [0, 100],
            [101, 200],
          ],
        },
      ],
    },
  ]);
  expect([...tower.held.keys()].sort()).toEqual(appointments.toSpliced(100, 1).map(hex).sort());
  expect(errors).toEqual([expect.stringContaining('has lost 1 of its penalties')]);
});

test('old receipts count neither for what replaces a lost end, nor for a second penalty of one state', async () => {
  const [{ keeper, directory, log }, tower] = [await openKeeper(), await mockTeos({ slots: 1000 })];
  await keeper.register(tower.uri);
  await keepMany(keeper, 150);
  await expect.poll(() => keeper.towers()[0].status()).toMatchObject({ held: 150 });
  await keeper.close();
  truncateSync(log, readFileSync(log, 'utf8').indexOf('"state":2,'));

  tower.intercept = () => [503, {}];
  const { keeper: reopened } = await openKeeper(directory);
  const fresh = await keepMany(reopened, 2, 1);
  expect((await reopened.coverage())[0].towers[0].held).toEqual([[0, 1]]);
  tower.intercept = undefined;
  await expect.poll(() => reopened.towers()[0].confirm(WAIT)).toBe(true);
  expect((await reopened.coverage())[0].towers[0].held).toEqual([[0, 3]]);
  expect(fresh.map((each) => tower.held.has(hex(each)))).toEqual([true, true]);
});

test('unasked, a loss is found within ten minutes and a refusal is tried again within a day', async () => {
  const clock = manualClock();
  const [{ keeper }, tower] = [await openKeeper(undefined, { clock }), await mockTeos()];
  await keeper.register(tower.uri);
  const refused = someAppointment();
  tower.intercept = (route, { appointment }) =>
    appointment?.locator === hex(refused) ? [400, { error_code: 35 }] : undefined;
  await keeper.keep('a', 0, refused);
  await keepMany(keeper, 2, 1);
  await keeper.towers()[0].confirm(WAIT);
  tower.intercept = undefined;
  tower.wipe();
  const heldAfter = (ms) => () => (clock.advance(ms), tower.held.size);
  clock.advance(10 * 60_000);
  await expect.poll(heldAfter(1000)).toBe(2);
  clock.advance(24 * 60 * 60_000);
  await expect.poll(heldAfter(1000)).toBe(3);
});

test('a tower whose slots have come back is asked soon, and not only after ten minutes', async () => {
  const clock = manualClock();
  const [{ keeper }, tower] = [await openKeeper(undefined, { clock }), await mockTeos()];
  await keeper.register(tower.uri);
  const [kept] = keeper.towers();
  const backup = { held: new Map(), slots: tower.slots };
  await keepMany(keeper, 2);
  expect(await kept.confirm(WAIT)).toBe(true);
  Object.assign(tower, backup);
  clock.advance(10_000);
  await keepMany(keeper, 1, 2);
  await expect.poll(() => tower.held.size).toBe(3);
});

test('a list that is too long is sampled, which finds a tower that went back to a backup', async () => {
  const [{ keeper }, tower] = [await openKeeper(), await mockTeos({ slots: 10_000 })];
  for (let count = 0; count < 32_000; count++) tower.held.set(hex(someAppointment()), {});
  await keeper.register(tower.uri);
  const [kept] = keeper.towers();
  await keepMany(keeper, 100);
  await expect.poll(() => kept.status()).toMatchObject({ held: 100 });
  const backup = { held: new Map(tower.held), slots: tower.slots };
  const [lost] = await keepMany(keeper, 1, 100);
  expect(await kept.confirm(WAIT)).toBe(true);

  Object.assign(tower, backup);
  await keepMany(keeper, 1, 101);
  expect(await kept.confirm(WAIT)).toBe(true);
  expect(tower.held.has(hex(lost))).toBe(true);
  expect(tower.requests.filter((route) => route === '/get_subscription_info')).toHaveLength(1);
});

test('a tower that renews and still denies is not asked without end, and one that hangs not waited for', async () => {
  const clock = manualClock();
  const [{ keeper }, denier, hanger] = [
    await openKeeper(undefined, { clock }),
    await mockTeos({ slots: 0 }),
    await mockTeos(),
  ];
  for (const { uri } of [denier, hanger]) await keeper.register(uri);
  hanger.intercept = () => true;
  await keepMany(keeper, 1);
  await expect
    .poll(() => keeper.towers()[0].status())
    .toMatchObject({ state: 'retrying', isSubscribed: false });
  expect(denier.requests.filter((route) => route === '/register')).toHaveLength(2);
  expect(await keeper.towers()[1].confirm(50)).toBe(false);
  await keeper.abandon(hanger.id);
  expect(keeper.towers()).toHaveLength(1);
});

test('lines as they were first stored are read', async () => {
  const directory = temporaryDirectory();
  const tower = await mockTeos();
  const receipts = join(directory, 'towers', tower.id, 'receipts');
  for (const folder of [receipts, join(directory, 'channels')]) mkdirSync(folder, { recursive: true });
  writeFileSync(
    join(directory, 'channels', 'a.log'),
    '17ccde81 {"serial":7,"state":3,"delay":144,"locator":"00000000000000000000000000000000","blob":"AAEC"}\n' +
      '3d4f8f77 {"serial":8,"state":4,"delay":144,"locator":"01010101010101010101010101010101","blob":"AAEC"}\n',
  );
  writeFileSync(
    join(receipts, 'a.log'),
    '243c3e12 {"serial":7,"locator":"00000000000000000000000000000000","at":1,"receipt":{"userSignature":"y","startBlock":1,"signature":"b","availableSlots":9,"subscriptionExpiry":99}}\n' +
      '7d1fb722 {"refused":[[8,9]],"reason":"no"}\n',
  );
  tower.intercept = () => true;
  const { keeper } = await openKeeper(directory);
  await keeper.adoptTower({ uri: tower.uri });
  expect(await keeper.coverage()).toEqual([
    {
      channelId: 'a',
      kept: [{ toSelfDelay: 144, states: [[3, 5]] }],
      damaged: [],
      towers: [{ id: tower.id, held: [[3, 4]], refused: [[4, 5]] }],
    },
  ]);
});
