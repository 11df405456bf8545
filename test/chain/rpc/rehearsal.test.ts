import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { BitcoinNode } from '../../../src/chain/rpc/bitcoin-node.js';
import { NodeApi } from '../../../src/chain/rpc/node-api.js';
import { PeerCheck } from '../../../src/chain/rpc/peer-check.js';
import { Rehearsal } from '../../../src/chain/rpc/rehearsal.js';
import { makeRevokedState } from '../../../src/demo/revoked-state.js';
import { SimulatedChain } from '../../../src/demo/simulated-chain.js';
import { TOWER_KEY_FILE } from '../../../src/datadir/keys.js';
import { displayHash } from '../../../wire/hash.js';
import { spawnTower } from '../../support/cli.js';
import { createDatabase } from '../../support/database.js';
import { faultyNode, hang, refuse, syncChain } from '../../support/faulty-node.js';
import { temporaryDirectory } from '../../support/services.js';
import { inMempool, testWatcher } from '../../support/watching.js';

const SEND = 'rehearsed sendrawtransaction';
const forbidden = refuse(-32601, 'Method not found');
const busy = refuse(-1, 'busy');
const state = makeRevokedState();

async function nodeWith(faults, network = 'regtest') {
  const node = await faultyNode(new SimulatedChain(network));
  node.chain.mineEmpty(1);
  Object.assign(node.faults, faults);
  return node;
}

function apiOf(node, timeoutMs = 60_000) {
  const api = new NodeApi(node.settings, timeoutMs);
  onTestFinished(() => api.close());
  return api;
}

const problemOf = (tower) => expect.poll(() => tower.trouble('broadcast'));
const problem = (severity, message) => ({ severity, message: expect.stringMatching(message) });

describe('a rehearsal', () => {
  async function rehearse(rehearsal, times) {
    for (let run = 0; run < times; run++) await rehearsal.runIfDue();
    return rehearsal.handicaps;
  }

  it.each([
    [-22, 'TX decode failed'],
    [-26, 'bad-txns-vin-empty'],
    [-32000, 'upstream: bad-txns-vin-empty'],
  ])('takes %i %s for a node that can broadcast', async (code, text) => {
    const node = await nodeWith({ [SEND]: refuse(code, text) });
    expect(await rehearse(new Rehearsal(apiOf(node), false, 0), 1)).toEqual({});
  });

  it.each([
    ['swallows transactions', () => '00'.repeat(32), /accepts an empty transaction.*any proxy/],
    ['has its own error', refuse(-1, 'not allowed here'), /fails \(not allowed here\).*any proxy/],
    [
      'has private broadcast but no Tor',
      refuse(-1, '-privatebroadcast is enabled, but none of the Tor or I2P networks is reachable.'),
      /Give it Tor or I2P/,
    ],
  ])('finds out a node that %s, at the second try', async (_name, fault, cause) => {
    const rehearsal = new Rehearsal(apiOf(await nodeWith({ [SEND]: fault })), false, 0);
    expect(await rehearse(rehearsal, 1)).toBeUndefined();
    expect(await rehearse(rehearsal, 1)).toEqual({ broadcast: expect.stringMatching(cause) });
  });

  it('finds out a node that never answers', async () => {
    const rehearsal = new Rehearsal(apiOf(await nodeWith({ [SEND]: hang }), 500), false, 0);
    expect((await rehearse(rehearsal, 2)).broadcast).toMatch(/no answer/);
  });

  it('lets a single failure pass', async () => {
    const node = await nodeWith({});
    const rehearsal = new Rehearsal(apiOf(node), false, 0);
    for (const fault of [undefined, busy, undefined, busy]) {
      node.faults[SEND] = fault;
      expect(await rehearse(rehearsal, 1)).toEqual({});
    }
  });

  it('is made anew when the node returns, without waiting for the timer', async () => {
    const node = await nodeWith({});
    const tried = new BitcoinNode(node.settings, 'regtest', 60_000);
    onTestFinished(() => tried.api.close());
    const visit = async () => {
      await tried.poll(undefined);
      await tried.rehearse(3_600_000);
      return tried.handicaps;
    };
    expect(await visit()).toEqual({});
    node.faults[SEND] = forbidden;
    expect(await visit()).toEqual({});
    await node.stop();
    expect(await visit()).toBeUndefined();
    await node.start();
    expect((await visit()).broadcast).toMatch(/Allow sendrawtransaction/);
  });
});

describe('the peers', () => {
  const info = (networkactive, connections) => () => ({ networkactive, connections });

  it.each([
    [/networking is off/, { getnetworkinfo: info(false, 0) }],
    [/no peers/, { getnetworkinfo: info(true, 0) }],
    [/no peers/, { getpeerinfo: () => [] }],
    [/no peers/, { getconnectioncount: () => 0 }],
    [/no peers/, { getnetworkinfo: info(true, 0), getpeerinfo: busy }],
    [/none of its peers/, { getnetworkinfo: info(true, 1), getpeerinfo: () => [{ relaytxes: false }] }],
    [/none of its peers/, { getpeerinfo: () => [{ minfeefilter: 0.09170997 }, { feefilter: 9170997 }] }],
    [/^fine$/, { getpeerinfo: () => [{ relaytxes: false }, { relaytxes: true, minfeefilter: 0.0005 }] }],
    [/^fine$/, { getnetworkinfo: info(true, 8) }],
    [/^fine$/, { getconnectioncount: () => 8 }],
    [/^fine$/, {}],
  ])('are judged %s by whichever calls are allowed (%#)', async (cause, faults) => {
    const check = new PeerCheck(apiOf(await nodeWith(faults)), 0);
    expect((await check.findIsolation()) ?? 'fine').toMatch(cause);
  });

  it('are not taken to be back because a call fails', async () => {
    const node = await nodeWith({ getpeerinfo: () => [] });
    const check = new PeerCheck(apiOf(node), 0);
    await check.findIsolation();
    node.faults.getpeerinfo = busy;
    expect(await check.findIsolation()).toMatch(/no peers/);
    node.faults.getpeerinfo = () => [{}];
    expect(await check.findIsolation()).toBeUndefined();
  });

  it('are not asked for again and again when that is forbidden', async () => {
    const node = await nodeWith({});
    const check = new PeerCheck(apiOf(node), 3_600_000);
    await check.findIsolation();
    await check.findIsolation();
    for (const method of ['getnetworkinfo', 'getpeerinfo', 'getconnectioncount'])
      expect(node.callsOf(method)).toHaveLength(1);
  });

  it.each([
    ['mainnet', 'critical'],
    ['signet', 'critical'],
    ['regtest', undefined],
    ['simnet', undefined],
  ])('that a node lacks on %s make a problem that is %s', async (network, severity) => {
    const tower = await testWatcher([await nodeWith({ getpeerinfo: () => [] }, network)], { network });
    await tower.caughtUp();
    expect((await tower.status()).broadcast?.severity).toBe(severity);
  });
});

describe('a tower', () => {
  it.each([
    ['sendrawtransaction', /^no node can broadcast a penalty: bitcoind .* Allow sendrawtransaction in/],
    ['gettxout', /^no node can tell what became of .* Allow gettxout in/],
    ['getblock', /^the next block cannot be read: .* Allow getblock in/],
  ])('whose node comes to refuse %s says so until that is mended', async (method, message) => {
    const node = await nodeWith({});
    const tower = await testWatcher([node]);
    await tower.caughtUp();
    expect((await tower.status()).broadcast).toBeNull();
    node.faults[`rehearsed ${method}`] = forbidden;
    await problemOf(tower).toMatchObject(problem('critical', message));
    delete node.faults[`rehearsed ${method}`];
    await problemOf(tower).toBeUndefined();
  });

  it('does not call itself watching before its node has been tried', async () => {
    const tower = await testWatcher([await nodeWith({ [SEND]: hang })], {
      timing: { nodeTimeoutMs: 3_600_000 },
    });
    await expect
      .poll(tower.status)
      .toMatchObject({ state: 'starting', reason: 'checking that a node can broadcast', scannedHeight: 1 });
  });

  it('warns of one such node among good ones, reads from it, and is critical once it stands alone', async () => {
    const [mute, good] = [
      await nodeWith({ [SEND]: forbidden, sendrawtransaction: forbidden }),
      await faultyNode(),
    ];
    syncChain(good.chain, mute.chain);
    const tower = await testWatcher([mute, good]);
    await tower.backUp(state);
    await problemOf(tower).toMatchObject(
      problem('warning', `^bitcoind .*:${mute.settings.address.port} cannot`),
    );
    await tower.caughtUp();
    expect((await tower.status()).nodes.map((node) => node.state)).toEqual(['handicapped', 'ok']);

    mute.chain.mine([state.breach]);
    mute.chain.mineEmpty(3);
    await expect.poll(tower.states).toEqual(['detected']);
    await problemOf(tower).toMatchObject({ severity: 'critical' });

    syncChain(good.chain, mute.chain);
    await expect.poll(() => inMempool(good, state.justice)).toBe(true);
    await problemOf(tower).toMatchObject({ severity: 'warning' });
    await good.stop();
    await problemOf(tower).toMatchObject({ severity: 'critical' });
  });

  it('says it from every process, in the status, the health check and the log', async () => {
    const node = await nodeWith({ [SEND]: forbidden });
    const args = ['--database-url', await createDatabase(), ...node.flags];
    const first = await spawnTower(args);
    const datadir = temporaryDirectory();
    cpSync(join(first.networkDir, TOWER_KEY_FILE), join(datadir, 'regtest', TOWER_KEY_FILE));
    for (const tower of [first, await spawnTower(['--datadir', datadir, ...args])]) {
      await expect.poll(() => tower.logs.some(({ trouble }) => trouble === 'broadcast')).toBe(true);
      const reply = await fetch(`${tower.adminUrl}/readyz`);
      expect([reply.status, await reply.text()]).toEqual([
        503,
        expect.stringContaining('no node can broadcast'),
      ]);
      const { code, stdout } = await tower.run(['status']);
      expect(code).toBe(2);
      expect(stdout).toMatch(/critical: no node can broadcast a penalty: .*rpcwhitelist/);
    }
  });
});

describe('a penalty that the node takes', () => {
  async function breached(faults) {
    const node = await nodeWith(faults);
    const tower = await testWatcher([node]);
    await tower.backUp(state);
    node.chain.mine([state.breach]);
    return { node, tower };
  }
  const queued = (words) => [
    {
      state: 'detected',
      sent_at: null,
      last_refusal_kind: 'queued',
      last_refusal: expect.stringMatching(words),
    },
  ];

  it('is not sent while it is only queued, and is once it has come back from the network', async () => {
    const { node, tower } = await breached({ sendrawtransaction: () => displayHash(state.justice.txid) });
    await expect.poll(() => node.callsOf('sendrawtransaction').length).toBeGreaterThan(2);
    expect(await tower.breaches()).toMatchObject(queued(/-privatebroadcast/));
    node.chain.submit(state.justice);
    await expect.poll(tower.breaches).toMatchObject([{ state: 'sent', last_refusal: null }]);
  });

  it('is not sent while the mempool cannot be asked, and is confirmed all the same', async () => {
    const { node, tower } = await breached({ gettxout: forbidden });
    await expect.poll(tower.breaches).toMatchObject(queued(/cannot be asked.*Method not found/));
    node.chain.mine();
    await expect.poll(tower.states).toEqual(['confirmed']);
  });
});
