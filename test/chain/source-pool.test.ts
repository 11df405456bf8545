import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { SourcePool } from '../../src/chain/source-pool.js';
import { SimulatedChain } from '../../src/demo/simulated-chain.js';
import { displayHash, parseDisplayHash } from '../../wire/hash.js';
import { NETWORKS } from '../../wire/networks.js';
import { faultyNode, hang, refuse, syncChain } from '../support/faulty-node.js';
import { temporaryDirectory } from '../support/services.js';
import { spending } from '../support/watching.js';
import { rpcSources } from '../../src/chain/rpc/bitcoin-node.js';

function poolOf(nodes, { network = 'regtest', nodeTimeoutMs = 60_000 } = {}) {
  const settings = nodes.map((node) => node.settings);
  const pool = new SourcePool(rpcSources(settings, network, nodeTimeoutMs), 10, expect.unreachable);
  onTestFinished(() => pool.stop());
  return pool;
}

async function nodeOn(network, length = 3, time = undefined) {
  const node = await faultyNode(new SimulatedChain(network));
  node.chain.mineEmpty(length, time);
  return node;
}

const becomes = (pool, state, detail = undefined, index = 0) =>
  expect
    .poll(() => pool.sources[index].condition)
    .toEqual({ state, detail: detail ? expect.stringMatching(detail) : null });
const allOk = (pool) => Promise.all(pool.sources.map((_, index) => becomes(pool, 'ok', undefined, index)));
const patch = (fields) => (answer) => ({ ...answer(), ...fields });

describe('a node', () => {
  it.each(NETWORKS)('on %s is accepted', async (network) => {
    await becomes(poolOf([await nodeOn(network)], { network }), 'ok');
  });

  it('on the wrong chain is refused, and both chains are named', async () => {
    const pool = poolOf([await nodeOn('testnet4')], { network: 'mainnet' });
    await becomes(pool, 'wrong-chain', /on testnet4, and the tower is on mainnet/);
    expect(pool.bestChain()).toBeUndefined();
  });

  it('on another signet than the first is refused', async () => {
    const pool = poolOf([await nodeOn('signet'), await nodeOn('signet', 9)], { network: 'signet' });
    await becomes(pool, 'wrong-chain', /another signet/, 1);
    expect(pool.bestChain().tip.height).toBe(3);
  });

  it.each([
    ['warming-up', /Loading block index/, refuse(-28, 'Loading block index…')],
    ['syncing', /at block 3 of 900/, patch({ headers: 900, initialblockdownload: true })],
    ['hung', /no answer/, hang],
    ['faulty', /not what a node sends/, patch({ blocks: 'many' })],
  ])('that is %s says so, and recovers', async (state, detail, fault) => {
    const node = await nodeOn('mainnet');
    node.faults.getblockchaininfo = fault;
    const pool = poolOf([node], { network: 'mainnet', nodeTimeoutMs: 500 });
    await becomes(pool, state, detail);
    expect(pool.sources[0].isCurrent).toBe(false);
    delete node.faults.getblockchaininfo;
    await becomes(pool, 'ok');
  });

  it.each([
    ['mainnet', false],
    ['regtest', true],
  ])('with an old tip on %s says so', async (network, isCurrent) => {
    const node = await nodeOn(network, 3, 1_700_000_000);
    const pool = poolOf([node], { network });
    await becomes(pool, 'old-tip', /block 3 dates from 2023-11-14/);
    expect(pool.sources[0].isCurrent).toBe(isCurrent);
    node.chain.mineEmpty(1);
    await becomes(pool, 'ok');
  });

  it('that restarts with a new cookie is used again', async () => {
    const node = await nodeOn('regtest');
    const { user, password } = node.settings.auth;
    const cookieFile = join(temporaryDirectory(), '.cookie');
    const pool = poolOf([{ settings: { ...node.settings, auth: { cookieFile } } }]);
    await becomes(pool, 'unreachable', /\.cookie does not exist/);
    writeFileSync(cookieFile, '');
    await becomes(pool, 'unreachable', /\.cookie is empty/);
    writeFileSync(cookieFile, `${user}:${password}\n`);
    await becomes(pool, 'ok');
    await node.stop();
    await becomes(pool, 'unreachable', /ECONNREFUSED/);
    await node.start('new');
    await becomes(pool, 'unauthorized', /wrong RPC user, password or cookie$/);
    writeFileSync(cookieFile, `${user}:new`);
    await becomes(pool, 'ok');
  });

  it.each([
    [/not JSON-RPC: HTTP 200/, (response) => response.end('<html>')],
    [/queue is full/, (response) => response.writeHead(503).end('Work queue depth exceeded')],
    [
      /cut short/,
      (response) => response.writeHead(200, { 'content-length': 99 }).write('{', () => response.destroy()),
    ],
    [/larger than any block/, (response) => response.end(Buffer.alloc(17 * 2 ** 20))],
  ])('whose reply is %s is faulty', async (detail, reply) => {
    const server = createServer((request, response) => request.resume().on('end', () => reply(response)));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const address = { host: '127.0.0.1', port: server.address().port };
    const settings = { kind: 'bitcoind', address, auth: { user: 'u', password: 'p' } };
    await becomes(poolOf([{ settings }]), 'faulty', detail);
  });
});

describe('the best chain', () => {
  it('has the most work, or is the highest if a node does not tell its work', async () => {
    const [long, heavy] = [await nodeOn('regtest', 5), await nodeOn('regtest', 3)];
    heavy.faults.getblockchaininfo = patch({ chainwork: 'ff' });
    const pool = poolOf([long, heavy]);
    await allOk(pool);
    expect(pool.bestChain().tip.height).toBe(3);
    long.faults.getblockchaininfo = patch({ chainwork: undefined });
    long.chain.mineEmpty(1);
    await expect.poll(() => pool.bestChain().tip.height).toBe(6);
  });

  it('stays the same in a tie', async () => {
    const nodes = [await nodeOn('regtest'), await nodeOn('regtest')];
    const pool = poolOf(nodes);
    await allOk(pool);
    for (const { chain } of nodes) {
      expect(displayHash(pool.bestChain(parseDisplayHash(chain.tip.hash)).tip.hash)).toBe(chain.tip.hash);
    }
  });
});

describe('a block', () => {
  const last = spending([{ txid: Buffer.alloc(32, 1), index: 0 }]);
  const withoutLast = (hex) => `${hex.slice(0, 160)}01${hex.slice(162, -2 * last.raw.length)}`;

  it.each([
    ['cut short', /damaged/, (answer) => answer().slice(0, -20)],
    ['empty', /damaged/, () => ''],
    ['not hex', /damaged/, (answer) => `${answer().slice(0, 200)}zz${answer().slice(202)}`],
    ['short of a transaction', /Merkle root/, (answer) => withoutLast(answer())],
    ['another block', /another hash/, () => new SimulatedChain().mine().raw.toString('hex')],
  ])('that is %s is refused, and fetched from another node', async (_name, cause, fault) => {
    const [bad, good] = [await faultyNode(), await faultyNode()];
    const hash = parseDisplayHash(bad.chain.mine([last]).hash);
    bad.faults.getblock = fault;
    const pool = poolOf([bad, good]);
    await allOk(pool);
    await expect(pool.bestChain().block(hash, 1)).rejects.toThrow(cause);

    syncChain(good.chain, bad.chain);
    await expect.poll(() => pool.sources[1].tip.height).toBe(1);
    expect((await pool.bestChain().block(hash, 1)).txids[1]).toEqual(last.txid);
  });

  it('that btcd has pruned is told from one that it merely lacks', async () => {
    const node = await nodeOn('regtest', 400);
    const { chain } = node;
    node.faults.getblockchaininfo = patch({ pruned: true });
    node.faults.getblock = (answer, [hash]) => {
      const { height } = chain.block(hash);
      return height < 77 || height === 400 ? refuse(-5, 'Block not found')() : answer();
    };
    const pool = poolOf([node]);
    await allOk(pool);
    const fetch = (height) => pool.bestChain().block(parseDisplayHash(chain.blocks[height].hash), height);
    await expect(fetch(10)).rejects.toMatchObject({ height: 10, firstKept: 77 });
    await expect(fetch(400)).rejects.toThrow('cannot fetch block 400');
  });
});
