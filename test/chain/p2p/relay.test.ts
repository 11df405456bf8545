import { randomBytes } from 'node:crypto';
import { describe, expect, it, vi } from 'vitest';
import { makeRevokedState } from '../../../src/demo/revoked-state.js';
import { displayHash } from '../../../wire/hash.js';
import { decodeInventory, encodeInventory } from '../../../wire/peer-messages.js';
import { build } from '../../support/penalties.js';
import { groups, internetOf } from './internet.js';
import { chainOf, copyOf, ignore, offering, reaches, scriptedPeer, sourceOf } from './support.js';

const { breach, justice } = makeRevokedState();
const HELD = { answer: 'in-mempool', words: '' };
const NEVER_AGAIN = { timing: { retellMs: 3_600_000 } };

const junk = (size = 22) =>
  build([{ txid: randomBytes(32), index: 0 }], [{ value: 1n, script: randomBytes(size) }]);
const holds = (peer) => peer.chain.mempool.has(displayHash(justice.txid));
const timesTold = (peer, { raw } = justice) =>
  peer.payloadsOf('tx').filter((each) => each.equals(raw)).length;
const send = (source, { raw }, isChecked = true, onNews = ignore) => source.send(raw, { isChecked, onNews });
const asksAgain = async (peer, times = 3) => {
  const before = peer.payloadsOf('mempool').length;
  await expect.poll(() => peer.payloadsOf('mempool').length).toBeGreaterThan(before + times);
};

function breached() {
  const chain = chainOf(1);
  chain.mine([breach]);
  return chain;
}

/** Named peers with these options, each with a mempool of its own. */
async function named(peerOptions, options = {}) {
  const chain = breached();
  const peers = [];
  for (const each of peerOptions) peers.push(await scriptedPeer(copyOf(chain), each));
  const source = sourceOf(peers, options);
  await expect.poll(() => peers.every((peer) => peer.payloadsOf('getheaders').length > 1)).toBe(true);
  return { source, peers, peer: peers[0] };
}

/** As Bitcoin Core did before version 30: it ends every connection from the sender. */
const hangUpOnJunk = (peer) =>
  (peer.script.tx = (usual, raw) => (raw.equals(justice.raw) ? usual() : peer.dropAll()));
/** It keeps what it is given, tells nobody, and hands it back when asked. */
const echo = (peer) => {
  peer.script.tx = ignore;
  peer.script.mempool = (usual, _hash, link) =>
    timesTold(peer) > 0 ? link.send('tx', justice.raw) : usual();
};

describe('a named peer', () => {
  it('gets a penalty on a connection of its own, and shows it', async () => {
    const { source, peer } = await named([{}]);
    const onNews = vi.fn();
    expect(await send(source, justice, true, onNews)).toEqual({ answer: 'pending', words: '' });
    await expect.poll(() => onNews).toHaveBeenCalledOnce();
    await offering(source, justice).toEqual(HELD);
    const linksOf = (name) => peer.received.filter((each) => each.name === name).map(({ link }) => link);
    expect(linksOf('getheaders')).not.toContain(linksOf('tx')[0]);
    await expect.poll(() => peer.links.size).toBe(1);
  });

  it('that swallows it leaves it relayed, with the fee floors', async () => {
    const { source, peer } = await named([
      { script: { tx: ignore }, feeFloor: 52_000n },
      { script: { tx: ignore }, feeFloor: 100n },
    ]);
    const relayed = {
      answer: 'relayed',
      words: expect.stringMatching(/none has shown.*0.1 sat\/vB, 52 sat\/vB/),
    };
    await offering(source, justice).toEqual(relayed);
    await asksAgain(peer);
    expect(await send(source, justice)).toEqual(relayed);
    delete peer.script.tx;
    await offering(source, justice).toEqual(HELD);
  });

  it('that hands back another witness proves nothing', async () => {
    const twin = build(
      justice.inputs.map((input) => ({ ...input, witness: [Buffer.of(1)] })),
      justice.outputs,
    );
    const { source, peer } = await named([
      { script: { mempool: (_, __, link) => link.send('tx', twin.raw) } },
    ]);
    await offering(source, justice).toMatchObject({ answer: 'relayed' });
    await asksAgain(peer);
    expect([twin.txid, (await send(source, justice)).answer]).toEqual([justice.txid, 'relayed']);
  });

  it('is offered it once, and again after each block and each return', async () => {
    const { source, peer } = await named([{ script: { tx: ignore } }], NEVER_AGAIN);
    const isTold = (times) =>
      expect.poll(async () => (await send(source, justice), timesTold(peer))).toBe(times);
    await isTold(1);
    await asksAgain(peer);
    await isTold(1);
    peer.chain.mineEmpty(1);
    await isTold(2);
    await expect.poll(() => peer.payloadsOf('ping')).toHaveLength(2);
    await asksAgain(peer);
    peer.dropAll();
    await expect.poll(() => peer.connections).toBeGreaterThan(2);
    await reaches(source, peer.chain);
    await isTold(3);
  });

  it('that has dropped it gets it again', async () => {
    const { source, peer } = await named([{}]);
    await offering(source, justice).toEqual(HELD);
    await expect.poll(async () => (await send(source, justice), timesTold(peer))).toBe(2);
    peer.chain.mempool.clear();
    await expect.poll(async () => (await send(source, justice), holds(peer))).toBe(true);
  });

  it('that takes only what it has asked for gets it, once however often it asks', async () => {
    const { source, peer } = await named([{}], NEVER_AGAIN);
    peer.script.tx = (usual, _raw, link) => link.hasAsked && usual();
    peer.script.inv = (_usual, payload, link) => {
      link.hasAsked = true;
      link.send('getdata', encodeInventory(Array(100).fill(decodeInventory(payload)[0])));
    };
    await offering(source, justice).toEqual(HELD);
    expect(timesTold(peer)).toBe(2);
  });

  it('with no room for a second connection gets a checked penalty on the first, and no other', async () => {
    const { source, peer } = await named([{}]);
    peer.script.version = (_usual, _payload, link) => link.socket.destroy();
    await offering(source, junk(), false).toEqual({
      answer: 'no-answer',
      words: expect.stringMatching(/no peer could be given it.*hung up/),
    });
    expect(peer.payloadsOf('tx')).toEqual([]);
    await offering(source, justice).toEqual(HELD);
  });

  it.for([
    ['relays blocks only', { relays: false }],
    ['is still syncing', { feeFloor: 9_170_997n }],
  ])('that %s is a handicap, unless there is another', async ([, options]) => {
    const { source } = await named([options]);
    expect(source.handicaps).toEqual({
      broadcast: expect.stringContaining('none of its peers takes transactions'),
    });
    if (options.relays === false) await offering(source, justice).toMatchObject({ answer: 'no-answer' });
    const withAnother = await named([options, {}]);
    expect(withAnother.source.handicaps).toEqual({});
    await offering(withAnother.source, justice).toEqual(HELD);
  });
});

describe('junk', () => {
  it('that is never read does not hold up a real penalty, and is not piled up', async () => {
    const { source, peer } = await named([{}], NEVER_AGAIN);
    peer.script.tx = (usual, raw, link) => (raw.equals(justice.raw) ? usual() : (link.isStuck = true));
    peer.script.ping = (usual, _payload, link) => link.isStuck || usual();
    for (let count = 0; count < 3000; count++) await send(source, junk(2000), false);
    await offering(source, justice).toEqual(HELD);
    expect(peer.payloadsOf('tx').length).toBeLessThan(70);
  });

  it('that makes a peer hang up costs one connection, not one each', async () => {
    const { source, peer } = await named([{}], NEVER_AGAIN);
    hangUpOnJunk(peer);
    const flood = Array.from({ length: 200 }, () => junk());
    for (let round = 0; round < 3; round++) {
      for (const each of flood) await send(source, each, false);
      await expect.poll(() => peer.payloadsOf('tx').length).toBeGreaterThan(0);
      peer.chain.mineEmpty(1);
      await reaches(source, peer.chain);
    }
    await offering(source, justice).toEqual(HELD);
    expect(peer.payloadsOf('tx').filter((raw) => !raw.equals(justice.raw))).toHaveLength(1);
  });

  it('that passed the check and is invalid all the same lets the penalty behind it through', async () => {
    const { source, peer } = await named([{}], NEVER_AGAIN);
    hangUpOnJunk(peer);
    for (const each of [junk(), junk(), justice]) await send(source, each);
    await expect.poll(() => holds(peer)).toBe(true);
    await reaches(source, peer.chain);
  });
});

describe('among public peers', () => {
  async function among(count, prepare) {
    const internet = await internetOf(breached(), groups(count));
    internet.all.forEach(prepare);
    const source = sourceOf(internet.discovery, { dial: internet.dial });
    const readers = () => internet.read().map((host) => internet.peers.get(host));
    await expect
      .poll(() => readers().filter((peer) => peer.payloadsOf('getheaders').length > 1))
      .toHaveLength(8);
    return { internet, source, readers: readers() };
  }

  it('a penalty goes to strangers and half of the readers, and one of the others proves its spread', async () => {
    const { internet, source, readers } = await among(12, ignore);
    await send(source, justice);
    await expect.poll(() => internet.all.filter(holds)).toHaveLength(8);
    const untold = readers.filter((peer) => !holds(peer));
    expect(untold).toHaveLength(4);
    await offering(source, justice).toEqual(HELD);
  });

  it('one that hands it back and tells nobody is no proof, and one that was not told is', async () => {
    const internet = await internetOf(breached(), groups(8));
    const source = sourceOf(internet.discovery, { dial: internet.dial, ...NEVER_AGAIN });
    await expect
      .poll(() => internet.all.every((peer) => peer.payloadsOf('getheaders').length > 1))
      .toBe(true);
    for (const peer of internet.all) peer.script.tx = ignore;
    await offering(source, justice).toMatchObject({ answer: 'relayed' });
    await expect.poll(() => internet.all.filter((peer) => timesTold(peer) > 0)).toHaveLength(4);
    const liar = internet.all.find((peer) => timesTold(peer) > 0);
    echo(liar);
    await asksAgain(liar);
    expect((await send(source, justice)).answer).toBe('relayed');
    internet.all.find((peer) => timesTold(peer) === 0).chain.submit(justice);
    await offering(source, justice).toEqual(HELD);
  });

  it('each reader gets it, though all the others claim to hold it', async () => {
    const { source, readers } = await among(10, (peer) => {
      peer.script.tx = ignore;
      peer.script.mempool = (_usual, _hash, link) => link.send('tx', justice.raw);
    });
    await expect
      .poll(async () => (await send(source, justice), readers.every((peer) => timesTold(peer) > 0)))
      .toBe(true);
  });

  it('an invalid transaction costs no reader', async () => {
    const { internet, source, readers } = await among(12, hangUpOnJunk);
    const invalid = junk();
    const offers = () => internet.all.reduce((sum, peer) => sum + timesTold(peer, invalid), 0);
    await expect.poll(async () => (await send(source, invalid, false), offers())).toBeGreaterThan(4);
    expect(readers.map(({ connections }) => connections)).toEqual(Array(8).fill(1));
  });
});
