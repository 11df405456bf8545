import { expect, it } from 'vitest';
import { makeRevokedState } from '../../../src/demo/revoked-state.js';
import { chainOf, offering, reaches, scriptedPeer, sourceOf } from './support.js';

it('gets penalties to a peer that drops what follows the handshake at once, as btcd may', async () => {
  const states = Array.from({ length: 100 }, (_, seed) => makeRevokedState({ seed }));
  const peer = await scriptedPeer(chainOf(1));
  peer.chain.mine(states.map(({ breach }) => breach));
  const isListening = (link) =>
    peer.received.filter((each) => each.link === link && each.name === 'ping').length >= states.length;
  peer.script.tx = (usual, _raw, link) => isListening(link) && usual();
  peer.script.inv = (_usual, payload, link) => isListening(link) && link.send('getdata', payload);
  const source = sourceOf([peer], { timing: { retellMs: 3_600_000, probeMs: 2000 } });
  await reaches(source, peer.chain);

  const held = ({ justice }) => offering(source, justice).toMatchObject({ answer: 'in-mempool' });
  await Promise.all(states.map(held));
  expect(peer.payloadsOf('tx')).toHaveLength(2 * states.length);
});
