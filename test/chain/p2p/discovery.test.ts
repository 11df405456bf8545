import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pino } from 'pino';
import { expect, it } from 'vitest';
import { AddressBook, groupOf } from '../../../src/chain/p2p/address-book.js';
import { PrunedError } from '../../../src/chain/source.js';
import { PRUNED } from '../../support/scripted-peer.js';
import { temporaryDirectory } from '../../support/services.js';
import { groups, hostIn, internetOf, PORT, spelledOut } from './internet.js';
import { becomes, chainOf, fetchBlock, ignore, reaches, sourceOf } from './support.js';

const start = ({ discovery, dial }, options = {}) =>
  sourceOf(discovery, { dial, ...options, timing: { upkeepMs: 100, ...options.timing } });
const reads = (internet) => expect.poll(() => internet.read());
const told = (hosts) => hosts.map((host) => ({ host: spelledOut(host), port: PORT }));

it('keeps eight peers, no two in one group, and replaces one that leaves', async () => {
  const internet = await internetOf(chainOf(3), [...groups(10), hostIn(0, 2), hostIn(0, 3), hostIn(1, 2)]);
  const source = start(internet);
  await reads(internet).toHaveLength(8);
  await becomes(source, 'ok');
  const [leaver] = internet.read();
  await internet.peers.get(leaver).stop();
  await reads(internet).toSatisfy((hosts) => hosts.length === 8 && !hosts.includes(leaver));
  expect(new Set(internet.read().map(groupOf)).size).toBe(8);
  expect(internet.lookups[0]).toBe('x9.seed.invalid');
  expect(internet.all.flatMap(({ links }) => [...links].map(({ version }) => version.userAgent))).toEqual(
    Array(8).fill(''),
  );
});

it('learns of peers from peers, but never of a private address or another port', async () => {
  const hosts = groups(4);
  const unfit = [
    '127.0.0.1',
    '10.1.2.3',
    '192.168.1.1',
    '169.254.1.1',
    '0.0.0.0',
    'fd00:0:0:0:0:0:0:1',
    '0:0:0:0:0:0:0:1',
  ];
  const internet = await internetOf(chainOf(3), hosts, [
    hosts[0],
    ...unfit,
    'name.invalid',
    '::ffff:10.0.0.1',
  ]);
  internet.all[0].addresses = [
    ...told([...hosts, ...unfit]),
    { host: '192.0.2.1', port: 22 },
    { host: '198.51.100.1', port: PORT, services: 8 },
  ];
  start(internet);
  await reads(internet).toEqual(hosts);
  expect(internet.dials.toSorted()).toEqual(hosts.map((host) => `${host} ${PORT}`));
});

it('without a resolver, as under Tor, asks whoever answers under the name of a seed', async () => {
  const internet = await internetOf(chainOf(3), [...groups(3), 'seed.invalid']);
  internet.peers.get('seed.invalid').addresses = told(groups(3));
  internet.discovery.resolve = undefined;
  start(internet);
  await reads(internet).toEqual(groups(3));
  expect(internet.dials.slice(0, 2)).toEqual([`x9.seed.invalid ${PORT}`, `seed.invalid ${PORT}`]);
});

it('remembers its peers across a restart, and does without a damaged file', async () => {
  const internet = await internetOf(chainOf(3), groups(8));
  const directory = temporaryDirectory();
  const lookupsOfARun = async () => {
    const before = internet.lookups.length;
    const source = start(internet, { directory });
    await reads(internet).toHaveLength(8);
    source.close();
    await reads(internet).toEqual([]);
    return internet.lookups.length - before;
  };
  expect([await lookupsOfARun(), await lookupsOfARun()]).toEqual([1, 0]);
  writeFileSync(join(directory, 'addresses'), '\0\0');
  expect(await lookupsOfARun()).toBe(1);
});

it('says that no seed answers, then that it has too few peers, and mends', async () => {
  const internet = await internetOf(chainOf(3), groups(3), groups(2));
  const { resolve } = internet.discovery;
  internet.discovery.resolve = () => Promise.reject(new Error('no DNS'));
  const source = start(internet);
  await becomes(source, 'unreachable', /no DNS seed answers \(no DNS\)/);
  internet.discovery.resolve = resolve;
  await becomes(source, 'cut-off', /may be cut off.*only 2 peers/);
  expect(source.isCurrent).toBe(true);
  internet.seeded = groups(3);
  await becomes(source, 'ok');
});

it('forgets nobody while its own line is down', async () => {
  const internet = await internetOf(chainOf(3), groups(3));
  const source = start(internet, { timing: { upkeepMs: 3_600_000 } });
  await reads(internet).toHaveLength(3);
  internet.seeded = [];
  await Promise.all(internet.all.map((peer) => peer.stop()));
  await expect.poll(() => internet.dials.length).toBeGreaterThan(12);
  expect(source.tip).toBeUndefined();
  await Promise.all(internet.all.map((peer) => peer.start()));
  await becomes(source, 'ok');
});

it('replaces peers that damage a block, or fall behind', async () => {
  const chain = chainOf(3);
  const internet = await internetOf(chain, groups(3));
  const [damaging, lagging, honest] = internet.all;
  damaging.script.block = (_usual, _hash, link) => link.send('block', chain.tip.raw.subarray(0, -1));
  const source = start(internet);
  await reads(internet).toHaveLength(3);
  internet.mine();
  lagging.chain.disconnect(1);
  await reaches(source, chain);
  await expect.poll(async () => (await fetchBlock(source, chain.tip), damaging.links.size)).toBe(0);
  await expect.poll(() => lagging.connections - lagging.links.size).toBeGreaterThan(0);
  expect([damaging.connections, honest.connections]).toEqual([1, 1]);
});

it('finds the one honest peer when all eight withhold', async () => {
  const chain = chainOf(3, Math.floor(Date.now() / 1000) - 7200);
  const internet = await internetOf(chain, groups(9), groups(8));
  const source = start(internet, { timing: { upkeepMs: 20 } });
  await reads(internet).toHaveLength(8);
  internet.all[8].chain.mineEmpty(1);
  internet.seeded = groups(9);
  await reaches(source, internet.all[8].chain);
});

it('keeps half of its places for archival peers, and sees no gap while one is being dialled', async () => {
  const chain = chainOf(400);
  const internet = await internetOf(chain, groups(7));
  const [archival, ...pruned] = internet.all;
  for (const peer of pruned) peer.services = PRUNED;
  let greet;
  archival.script.version = (usual) => (greet = usual);
  const source = start(internet, { timing: { upkeepMs: 3_600_000 } });
  await reaches(source, chain);
  await expect.poll(() => greet).toBeDefined();
  await expect(fetchBlock(source, chain.blocks[1])).rejects.not.toBeInstanceOf(PrunedError);
  greet();
  await expect.poll(() => fetchBlock(source, chain.blocks[1])).toBeDefined();
  await reads(internet).toHaveLength(5);
});

it("keeps a flood of addresses to its teller's shelf", () => {
  const book = new AddressBook(undefined, pino({ level: 'silent' }));
  book.add('seeded', 'seed', [hostIn(0)]);
  for (let round = 0; round < 200; round++)
    book.add(
      'heard',
      `teller ${round % 100}`,
      Array.from({ length: 1000 }, (_, at) => hostIn(1 + round, 1 + at)),
    );
  const known = new Set();
  book.pick((host) => ignore(known.add(host)));
  expect(known.size).toBe(1 + 64 * 32);
  const picks = Array.from({ length: 200 }, () => book.pick(() => true));
  expect(picks.filter((host) => host === hostIn(0)).length).toBeGreaterThan(50);
});
