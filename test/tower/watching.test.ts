// Which sources a tower takes. Its public network is a made-up one, or a proxy of the test's own.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { readWatchStatus } from '../../src/store/watch/status.js';
import { startWatching } from '../../src/tower/watching.js';
import { groups, internetOf } from '../chain/p2p/internet.js';
import { chainOf, copyOf, scriptedPeer } from '../chain/p2p/support.js';
import { sandbox } from '../config/support.js';
import { spawnTower } from '../support/cli.js';
import { createDatabase } from '../support/database.js';
import { faultyNode } from '../support/faulty-node.js';
import { socksProxy } from '../support/fronts.js';
import { expectReady } from '../support/peers/towers.js';
import { testServices } from '../support/services.js';
import { inMempool, storeBackup } from '../support/watching.js';

/** A machine whose node is down, and on which nothing is named. */
async function machine() {
  const chain = chainOf(3);
  const internet = await internetOf(chain, groups(3));
  const node = await faultyNode(copyOf(chain));
  await node.stop();
  const services = await testServices();
  const usual = await sandbox().load('--network regtest');
  const given = { lookMs: 50, internet: { discovery: internet.discovery, dialPublic: internet.dial } };
  let running;
  onTestFinished(() => running.stop());
  return {
    ...{ internet, node, db: services.store.db, notePath: join(usual.networkDir, 'p2p', 'own-node') },
    async restart(peers = {}) {
      await running?.stop();
      internet.lookups.length = internet.dials.length = 0;
      const settings = {
        ...usual,
        nodes: [node.settings],
        peers: { ...usual.peers, noPublicBecause: undefined, ...peers },
      };
      running = startWatching(services, settings, given);
    },
    shows: (state, ...names) =>
      expect
        .poll(() => readWatchStatus(services.store.db))
        .toMatchObject({
          state,
          nodes: names.map((name) => ({ name: expect.stringContaining(name) })),
        }),
    said: () => services.lines.findLast(({ p2p }) => p2p).msg,
    connections: () => [...internet.lookups, ...internet.dials],
  };
}

describe('under auto', () => {
  it('a tower with no node punishes through public peers, also after a restart, and leaves them for its own node', async () => {
    const { internet, node, db, restart, shows, said, connections } = await machine();
    await restart();
    await shows('watching', 'p2p network');
    expect(said()).toMatch(
      /Public peers are used, since --p2p is auto, and bitcoind .* is unreachable.*7.5 GB a month/,
    );
    const state = makeRevokedState();
    await storeBackup(db, state);
    await restart();
    internet.mine([state.breach]);
    await expect.poll(() => internet.all.some((peer) => inMempool(peer, state.justice))).toBe(true);

    let polls = 0;
    node.faults.getblockchaininfo = (answer) => (polls++, { ...answer(), headers: 900 });
    await node.start();
    await expect.poll(() => polls).toBeGreaterThan(2);
    await shows('watching', 'p2p network');
    node.chain.connect(internet.all[0].chain.tip);
    delete node.faults.getblockchaininfo;
    await shows('watching', 'bitcoind');
    await expect.poll(() => internet.all.flatMap(({ links }) => [...links])).toEqual([]);

    await node.stop();
    await restart();
    await shows('no-node', 'bitcoind');
    expect([said(), connections()]).toEqual([expect.stringContaining('No public peer is used'), []]);
  });

  it('a tower with a node makes no other connection, nor when that is down after an upgrade', async () => {
    const { node, db, notePath, restart, shows, connections } = await machine();
    await node.start();
    await restart();
    await shows('watching', 'bitcoind');
    await expect.poll(async () => (await readWatchStatus(db)).scannedHeight).toBe(3);
    expect(connections()).toEqual([]);
    await node.stop();
    rmSync(notePath);
    await restart();
    await shows('no-node', 'bitcoind');
    expect([(await readWatchStatus(db)).reason, connections()]).toEqual([
      expect.stringContaining('--p2p on'),
      [],
    ]);
  });
});

it('on adds public peers to a named node, and to one that turns up on this machine', async () => {
  const { node, restart, shows } = await machine();
  await restart({ mode: 'on', isNodeNamed: true });
  await shows('watching', 'bitcoind', 'p2p network');
  await restart({ mode: 'on' });
  await shows('watching', 'p2p network');
  await node.start();
  await shows('watching', 'bitcoind', 'p2p network');
});

describe('the command, with a proxy', () => {
  it('dials a named peer through it or not at all', async () => {
    const [far, near] = [await scriptedPeer(chainOf(3)), await scriptedPeer(chainOf(9))];
    const proxy = await socksProxy({ 'peer.invalid': far.address.port });
    const tower = await spawnTower([
      ...['--peer', 'peer.invalid', '--peer', `127.0.0.1:${near.address.port}`],
      ...['--tor.socks', proxy.flag, '--database-url', await createDatabase()],
    ]);
    await expectReady(tower);
    await expect
      .poll(() => proxy.asked.map(({ port }) => port))
      .toEqual(expect.arrayContaining([18444, near.address.port]));
    expect(near.connections).toBe(0);
  });

  it('asks the seeds through it, and looks none up', async () => {
    const proxy = await socksProxy({});
    const tower = await spawnTower(
      [
        '--network',
        'mainnet',
        '--p2p',
        'auto',
        '--tor.socks',
        proxy.flag,
        '--database-url',
        await createDatabase(),
      ],
      { env: { HOME: sandbox().home } },
    );
    const logged = () => expect.poll(() => tower.logs.map(({ msg }) => msg).join('\n'));
    await logged().toMatch(/Public peers are used through Tor.*7.5 GB a month/);
    await logged().toMatch(/not watching the chain: p2p network is unreachable: no DNS seed answers/);
    expect(proxy.asked).toContainEqual(
      expect.objectContaining({ host: 'x9.dnsseed.bluematt.me', port: 8333 }),
    );
  });
});
