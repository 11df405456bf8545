// Headers and blocks from named peers, of which some lie, withhold, damage or flood.
import { randomBytes } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { heightBefore } from '../../../src/chain/chain-view.js';
import { PrunedError } from '../../../src/chain/source.js';
import { makeRevokedState } from '../../../src/demo/revoked-state.js';
import { SimulatedChain } from '../../../src/demo/simulated-chain.js';
import { displayHash, doubleSha256, parseDisplayHash } from '../../../wire/hash.js';
import { encodeFrame } from '../../../wire/peer-frames.js';
import { encodeInventory } from '../../../wire/peer-messages.js';
import { headersPayload, PRUNED } from '../../support/scripted-peer.js';
import { temporaryDirectory } from '../../support/services.js';
import {
  FIRST_HEIGHT,
  mainnetFile,
  mainnetHeaders,
  requireMainnetVectors,
  split,
} from '../../wire/mainnet.js';
import { flipBit } from '../../wire/properties.js';
import { becomes, chainOf, copyOf, fetchBlock, ignore, reaches, scriptedPeer, sourceOf } from './support.js';

const { breach } = makeRevokedState();
const IMPATIENT = { timing: { patienceMs: 1500 } };
const HOUR = 3600;
const now = () => Math.floor(Date.now() / 1000);

let longChain;
const long = () => (longChain ??= chainOf(8200, now() - HOUR));
const checkpointsAt = (chain, ...heights) => ({
  checkpoints: {
    blocks: heights.map((height) => [height, chain.blocks[height].hash]),
    work: 2n * BigInt(heights.at(-2) + 1),
  },
});
const hashAt = async (source, height) => displayHash(await source.hashAt(height));

function setClock(seconds) {
  vi.useFakeTimers({ toFake: ['Date'], now: seconds * 1000 });
  onTestFinished(() => vi.useRealTimers());
}

describe('one peer', () => {
  it('is followed by its announcements alone, through reorganisations, with the true work', async () => {
    const peer = await scriptedPeer();
    const { chain } = peer;
    const source = sourceOf([peer], { timing: { heartbeatMs: 3_600_000 } });
    await becomes(source, 'ok');
    for (const [depth, length] of [
      [0, 30],
      [1, 2],
      [20, 3],
      [13, 1],
    ]) {
      chain.disconnect(depth);
      chain.mineEmpty(length);
      await reaches(source, chain);
      expect(source.tip).toMatchObject({
        height: chain.tip.height,
        time: chain.tip.time,
        work: 2n * BigInt(chain.blocks.length),
      });
    }
    expect(peer.payloadsOf('block')).toEqual([]);
    expect(peer.connections).toBe(1);
  });

  it('that rests after each block until a message comes, as Core does, is woken for the next', async () => {
    const peer = await scriptedPeer(chainOf(4));
    const queue = [];
    const wanted = peer.chain.blocks.slice(1);
    peer.script.block = (usual) => queue.push(usual) === wanted.length && queue.shift()();
    peer.script.ping = (usual) => (usual(), queue.shift()?.());
    const source = sourceOf([peer], { timing: { heartbeatMs: 3_600_000 } });
    await reaches(source, peer.chain);
    const blocks = await Promise.all(wanted.map((block) => fetchBlock(source, block)));
    expect(blocks.map(({ hash }) => displayHash(hash))).toEqual(wanted.map(({ hash }) => hash));
    expect([peer.payloadsOf('ping').length, peer.connections]).toEqual([wanted.length - 1, 1]);
  });

  it('that announces nothing is asked, and the tip stays one object until it changes', async () => {
    const peer = await scriptedPeer(chainOf(3), { isSilent: true });
    const source = sourceOf([peer]);
    await reaches(source, peer.chain);
    const [{ tip }, asked] = [source, peer.payloadsOf('getheaders').length];
    await expect.poll(() => peer.payloadsOf('getheaders').length).toBeGreaterThan(asked + 1);
    expect(source.tip).toBe(tip);
    peer.chain.mineEmpty(1);
    await reaches(source, peer.chain);
  });

  it('is dialled again until it is back', async () => {
    const peer = await scriptedPeer(chainOf(3));
    const source = sourceOf([peer, peer]);
    await becomes(source, 'ok');
    await peer.stop();
    await becomes(source, 'unreachable', /ECONNREFUSED/);
    expect([source.tip, source.isCurrent]).toEqual([undefined, false]);
    await peer.start();
    await becomes(source, 'ok');
    expect(peer.links.size).toBe(1);
  });

  it.for([
    [
      'is on another network',
      { script: { version: (_, __, link) => link.socket.write(encodeFrame('signet', 'verack')) } },
      'wrong-chain',
      /a node on regtest/,
    ],
    [
      'hangs up',
      { script: { version: (_, __, link) => link.socket.destroy() } },
      'unreachable',
      /peer-to-peer port/,
    ],
    ['says nothing', { script: { all: ignore } }, 'hung', /no greeting in 1.5 s/],
    ['sends no headers', { script: { getheaders: ignore } }, 'hung', /no headers/],
    ['knows no witnesses', { services: 1 }, 'faulty', /witnesses/],
    ['serves no blocks', { services: 8 }, 'faulty', /no blocks/],
  ])('that %s is named as the cause', async ([, options, state, detail]) => {
    await becomes(sourceOf([await scriptedPeer(chainOf(1), options)], IMPATIENT), state, detail);
  });

  it('with an old tip may have cut the tower off', async () => {
    await becomes(sourceOf([await scriptedPeer(chainOf(1, now() - 4 * HOUR))]), 'old-tip', /may be cut off/);
  });

  it('whose blocks lie in the future is not blamed, and is followed once the clock has caught up', async () => {
    const peer = await scriptedPeer(chainOf(3));
    peer.chain.mineEmpty(1, now() + 3 * HOUR);
    const source = sourceOf([peer]);
    await becomes(source, 'syncing', /clock/);
    expect([source.tip.height, source.isCurrent]).toEqual([3, false]);
    setClock(now() + 2 * HOUR);
    await reaches(source, peer.chain);
    expect(peer.connections).toBe(1);
  });

  it('is refused beside a node on another signet', async () => {
    const source = sourceOf([await scriptedPeer()], { network: 'signet' });
    await source.poll({ name: 'bitcoind x', firstBlock: randomBytes(32) });
    await becomes(source, 'wrong-chain', /another signet than bitcoind x/);
  });
});

it('follows real mainnet headers from a checkpoint, and reads a real block', async (context) => {
  requireMainnetVectors(context);
  const headers = mainnetHeaders();
  const chain = new SimulatedChain('mainnet');
  const byHash = new Map();
  const add = (raw, height) => {
    const block = { hash: displayHash(doubleSha256(raw.subarray(0, 80))), height, raw };
    byHash.set(block.hash, (chain.blocks[height] = block));
  };
  const records = split(mainnetFile('retargets'), 116);
  const recordAt = (height) => records.find((record) => record.readUInt32LE(0) === height);
  const workAt = (height) => BigInt(`0x${recordAt(height).toString('hex', 84)}`);
  add(recordAt(FIRST_HEIGHT - 1).subarray(4, 84), FIRST_HEIGHT - 1);
  headers.forEach((raw, at) => add(raw, FIRST_HEIGHT + at));
  add(mainnetFile('block-830000'), 830_000);
  chain.block = (hash) => byHash.get(hash);
  const peer = await scriptedPeer(chain);
  peer.script.block = (_, hash, link) => link.send('block', chain.block(displayHash(hash)).raw);
  const blocks = [FIRST_HEIGHT - 1, FIRST_HEIGHT + 2015].map((height) => [height, chain.blocks[height].hash]);
  const options = { network: 'mainnet', checkpoints: { blocks, work: workAt(FIRST_HEIGHT - 1) } };

  // Its tip's block is not among the vectors, and a header alone does not convince.
  await becomes(sourceOf([peer], options), 'faulty', /cannot fetch block 830592/);
  const rest = chain.blocks.splice(830_001);
  setClock(headers[830_000 - FIRST_HEIGHT].readUInt32LE(68));
  const source = sourceOf([peer], options);
  await becomes(source, 'ok');
  expect((await fetchBlock(source, chain.tip)).txids).toHaveLength(1851);
  expect(await hashAt(source, 823_000)).toBe(chain.blocks[823_000].hash);
  setClock(headers.at(-1).readUInt32LE(68));
  while (rest.length > 0) {
    chain.blocks.push(...rest.splice(0, 100));
    await reaches(source, chain);
  }
  expect([source.tip.work, source.condition.state]).toEqual([workAt(830_592), 'ok']);
});

describe('a long chain', () => {
  it('is read from its checkpoint, and below it on demand, past a peer that lies about the past', async () => {
    const chain = long();
    const [liar, honest] = [await scriptedPeer(chain), await scriptedPeer(chain)];
    await honest.stop();
    const source = sourceOf([liar, honest], checkpointsAt(chain, 2015, 6047, 8063));
    await reaches(source, chain);
    expect(source.tip.work).toBe(2n * 8201n);
    const first = liar.payloadsOf('getheaders')[0];
    expect(displayHash(first.subarray(5, 37))).toBe(chain.blocks[6047].hash);

    const forged = copyOf(chain, 2020);
    forged.mineEmpty(1);
    const below = chain.blocks[2015].hash;
    liar.script.getheaders = (usual, payload, link) =>
      displayHash(payload.subarray(5, 37)) === below
        ? link.send('headers', headersPayload(forged.blocks.slice(2016).map(({ raw }) => raw)))
        : usual();
    await expect(source.hashAt(2021)).rejects.toThrow(/do not lead to block 6047/);
    await honest.start();
    await expect.poll(() => honest.payloadsOf('getheaders').length).toBeGreaterThan(1);
    for (const height of [2021, 6046, 4015, 1, 0, 2015, 7000])
      expect(await hashAt(source, height)).toBe(chain.blocks[height].hash);
    expect(displayHash((await fetchBlock(source, chain.blocks[3000])).hash)).toBe(chain.blocks[3000].hash);
    expect(await heightBefore(source, new Date(0))).toBe(0);
  });

  it('has an old block found by its hash, and no stranger', async () => {
    const chain = long();
    const source = sourceOf([await scriptedPeer(chain)]);
    await reaches(source, chain);
    for (const { hash, height, time } of [chain.blocks[777], chain.blocks[2000], chain.blocks[0], chain.tip])
      expect(await source.findHeader(parseDisplayHash(hash))).toMatchObject({ height, time, isStale: false });
    expect(await source.findHeader(randomBytes(32))).toBeUndefined();
  });

  it.for([
    [
      'stops short of the checkpoint',
      8000,
      0,
      'syncing',
      /does not reach the tower's checkpoint, block 8063/,
    ],
    ['stops short of the root', 100, 0, 'syncing', /does not reach/],
    ['forks below it', 8000, 300, 'faulty', /header 8063 is not the tower's checkpoint/],
  ])('that %s is not believed', async ([, upTo, more, state, detail]) => {
    const other = copyOf(long(), upTo);
    other.mineEmpty(more);
    await becomes(sourceOf([await scriptedPeer(other)], checkpointsAt(long(), 6047, 8063)), state, detail);
  });

  it('is taken up again from a small file, which may be damaged or out of date', async () => {
    const chain = long();
    const directory = temporaryDirectory();
    const path = join(directory, 'headers');
    const firstAsked = async (options = {}) => {
      const peer = await scriptedPeer(chain);
      const source = sourceOf([peer], { directory, ...options });
      await reaches(source, chain);
      expect(source.tip.work).toBe(2n * 8201n);
      source.close();
      return chain.block(displayHash(peer.payloadsOf('getheaders')[0].subarray(5, 37))).height;
    };
    expect(await firstAsked()).toBe(0);
    const { size, mtimeMs } = statSync(path);
    expect([await firstAsked(), statSync(path).mtimeMs]).toEqual([6000, mtimeMs]);
    expect(size).toBeLessThan(2000);
    writeFileSync(path, readFileSync(path, 'utf8').replace('"12002"', '"92002"'));
    expect(await firstAsked()).toBe(0);
    expect(await firstAsked(checkpointsAt(chain, 6047, 8063))).toBe(6047);
  });
});

describe('one honest peer is enough, beside one that', () => {
  const mined = (header) => {
    while (doubleSha256(header)[31] >= 0x7f) header.writeUInt32LE(header.readUInt32LE(76) + 1, 76);
    return header;
  };
  const forge = (change) => (_usual, _payload, link, chain) => {
    const header = Buffer.from(copyOf(chain).mine([]).raw.subarray(0, 80));
    link.send('headers', headersPayload([...chain.blocks.slice(1).map(({ raw }) => raw), change(header)]));
  };
  const field = (at, value) => forge((header) => (header.writeUInt32LE(value, at), mined(header)));
  const unmined = (header) => {
    while (doubleSha256(header)[31] < 0x80) header.writeUInt32LE(header.readUInt32LE(76) + 1, 76);
    return header;
  };
  const flood = (name, payload, count) => (usual, _payload, link) => {
    usual();
    link.socket.write(Buffer.concat(Array(count).fill(encodeFrame('regtest', name, payload))));
  };
  const items = (count, type) => encodeInventory(Array(count).fill({ type, hash: Buffer.alloc(32, 1) }));

  it.for([
    ['sends a header without work', { getheaders: forge(unmined) }, /proof of work/],
    ['claims a higher difficulty', { getheaders: field(72, 0x207ffffe) }, /wrong difficulty/],
    ['sends an early time', { getheaders: field(68, 1_400_000_000) }, /median/],
    ['sends an old version', { getheaders: field(0, 3) }, /version/],
    ['sends headers that do not link', { getheaders: field(4, 0) }, /does not follow/],
    [
      'sends a bad checksum',
      {
        verack: (_, __, link) => link.socket.write(flipBit(encodeFrame('regtest', 'inv', items(1, 1)), 170)),
      },
      /checksum/,
    ],
    ['floods with pings', { verack: flood('ping', Buffer.alloc(8), 20_000) }, /floods/],
    ['floods with announcements', { verack: flood('inv', items(50_000, 2), 5) }, /floods/],
    ['floods with blocks', { verack: flood('block', Buffer.alloc(4_000_000), 3) }, /floods/],
    ['floods with the unknown', { verack: flood('whatever', Buffer.alloc(0), 20_000) }, /floods/],
  ])('%s', async ([, script, cause]) => {
    const chain = chainOf(3);
    const bound = Object.entries(script).map(([name, act]) => [name, (...args) => act(...args, chain)]);
    const liar = await scriptedPeer(chain, { script: Object.fromEntries(bound) });
    const honest = await scriptedPeer(chain);
    await honest.stop();
    const alone = sourceOf([liar]);
    await becomes(alone, 'faulty', cause);
    alone.close();
    const source = sourceOf([liar, honest]);
    await honest.start();
    chain.mineEmpty(1);
    await reaches(source, chain);
    await becomes(source, 'ok');
  });

  it('goes round in circles of valid headers', async () => {
    const batch = headersPayload(
      long()
        .blocks.slice(1, 2001)
        .map(({ raw }) => raw),
    );
    const liar = await scriptedPeer(long(), {
      script: { getheaders: (_, __, link) => link.send('headers', batch) },
    });
    await becomes(sourceOf([liar]), 'faulty', /floods/);
  });

  const serve = (change) => (_usual, hash, link, chain) =>
    link.send('block', change(chain.block(displayHash(hash)).raw));
  it.for([
    ['withholds the block', ignore],
    ['hangs up when asked', (_, __, link) => link.socket.destroy()],
    ['denies having it', (_, hash, link) => link.send('notfound', encodeInventory([{ type: 2, hash }]))],
    [
      'sends half of it',
      (_, hash, link, chain) =>
        link.socket.write(encodeFrame('regtest', 'block', chain.tip.raw).subarray(0, 300)),
    ],
    ['sends another', (_, __, link, chain) => link.send('block', chain.blocks[1].raw)],
    ['cuts it short', serve((raw) => raw.subarray(0, -10))],
    ['changes a transaction', serve((raw) => flipBit(raw, 8 * (raw.length - 1)))],
    ['changes a witness', serve((raw) => flipBit(raw, 8 * (raw.length - 5)))],
  ])('%s', async ([, act]) => {
    const chain = chainOf(3);
    chain.mine([breach]);
    const liar = await scriptedPeer(chain, { script: { block: (...args) => act(...args, chain) } });
    const honest = await scriptedPeer(chain);
    const source = sourceOf([liar, honest]);
    await expect
      .poll(() => [liar, honest].every((peer) => peer.payloadsOf('getheaders').length > 1))
      .toBe(true);
    // Each peer is tried once before the quickest is preferred.
    for (let count = 0; count < 2; count++)
      expect((await fetchBlock(source, chain.tip)).rawTransaction(1)).toEqual(breach.raw);
    expect(liar.payloadsOf('block').length).toBeGreaterThan(0);
  });

  it('stays on an old tip', async () => {
    const honest = await scriptedPeer(chainOf(300));
    await reaches(sourceOf([await scriptedPeer(copyOf(honest.chain, 5)), honest]), honest.chain);
  });

  it('announces more work and withholds its blocks, until it serves them after all', async () => {
    const honest = await scriptedPeer(chainOf(5));
    const liar = await scriptedPeer(copyOf(honest.chain), { script: { block: ignore } });
    liar.chain.mineEmpty(20);
    honest.chain.mine([breach]);
    const source = sourceOf([liar, honest], IMPATIENT);
    await reaches(source, liar.chain);
    await expect(fetchBlock(source, liar.chain.blocks[6])).rejects.toThrow();
    await reaches(source, honest.chain);

    liar.dropAll();
    const asked = liar.payloadsOf('block').length;
    await expect.poll(() => liar.payloadsOf('block').length).toBeGreaterThan(asked + 1);
    expect(displayHash(source.tip.hash)).toBe(honest.chain.tip.hash);
    delete liar.script.block;
    await reaches(source, liar.chain);
  });

  it('is first to announce a far longer chain, which never becomes the tip', async () => {
    const liar = await scriptedPeer(long(), { script: { block: ignore } });
    const honest = await scriptedPeer(chainOf(150));
    await honest.stop();
    const source = sourceOf([liar, honest]);
    await expect.poll(() => liar.payloadsOf('block')).toHaveLength(1);
    expect(source.tip).toBeUndefined();
    await honest.start();
    await reaches(source, honest.chain);
  });

  it('holds a block of a branch that then loses', async () => {
    const honest = await scriptedPeer(chainOf(5));
    const liar = await scriptedPeer(copyOf(honest.chain), { script: { block: ignore } });
    liar.chain.mineEmpty(1);
    const source = sourceOf([liar, honest], { timing: { patienceMs: 3_600_000 } });
    await reaches(source, liar.chain);
    const fetching = fetchBlock(source, liar.chain.tip);
    honest.chain.mineEmpty(2);
    await expect(fetching).rejects.toThrow(/reorganised away/);
  });
});

it('names what a pruned peer lacks without asking it, and reads that from an archival one', async () => {
  const chain = chainOf(400);
  const [pruned, archival] = [await scriptedPeer(chain, { services: PRUNED }), await scriptedPeer(chain)];
  await archival.stop();
  const source = sourceOf([pruned, archival]);
  await reaches(source, chain);
  await expect(fetchBlock(source, chain.blocks[112])).rejects.toEqual(new PrunedError(112, 113));
  await fetchBlock(source, chain.blocks[113]);
  await archival.start();
  await expect.poll(() => fetchBlock(source, chain.blocks[1])).toMatchObject({ time: chain.blocks[1].time });
  expect(pruned.connections).toBe(1);
});
