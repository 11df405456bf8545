import { pino } from 'pino';
import { expect, onTestFinished } from 'vitest';
import { PeerSource } from '../../../src/chain/p2p/peer-source.js';
import { SimulatedChain } from '../../../src/demo/simulated-chain.js';
import { displayHash, parseDisplayHash } from '../../../wire/hash.js';
import { forThisTest } from '../../support/peers/in-test.js';
import { dialLoopback, QUICK_PEERS, startScriptedPeer } from '../../support/scripted-peer.js';

export const ignore = () => undefined;

export const scriptedPeer = (chain = undefined, options = {}) =>
  forThisTest(startScriptedPeer(chain, options));

export function chainOf(length, time = undefined) {
  const chain = new SimulatedChain();
  chain.mineEmpty(length, time);
  return chain;
}

/** Another node's copy of `source`, with a mempool of its own. */
export function copyOf(source, upTo = source.tip.height) {
  const chain = new SimulatedChain(source.network);
  for (const block of source.blocks.slice(1, upTo + 1)) chain.connect(block);
  return chain;
}

/** A started source. `peers` are scripted or real ones, or else how to find public ones. */
export function sourceOf(peers, { timing = {}, ...options } = {}) {
  const source = new PeerSource({
    ...{ network: 'regtest', dial: dialLoopback, directory: undefined, log: pino({ level: 'silent' }) },
    peers: Array.isArray(peers) ? peers.map(({ address }) => address) : peers,
    timing: { ...QUICK_PEERS, ...timing },
    ...options,
  });
  onTestFinished(() => source.close());
  void source.poll(undefined);
  return source;
}

export const reaches = (source, chain) =>
  expect.poll(() => source.tip && displayHash(source.tip.hash)).toBe(chain.tip.hash);

export const becomes = (source, state, detail = undefined) =>
  expect
    .poll(() => source.condition)
    .toEqual({ state, detail: detail ? expect.stringMatching(detail) : null });

export const fetchBlock = (source, { hash, height }) => source.block(parseDisplayHash(hash), height);

/** Offers it again at each look, as a responder does, and gives the answer. */
export const offering = (source, { raw }, isChecked = true) =>
  expect.poll(() => source.send(raw, { isChecked, onNews: ignore }));
