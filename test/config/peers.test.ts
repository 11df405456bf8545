import { expect, test } from 'vitest';
import { describeSettings } from '../../src/config/describe.js';
import { sandbox } from './support.js';

const ONION = `${'a'.repeat(56)}.onion`;
const NEUTRINO = '[Bitcoin]\nbitcoin.node=neutrino\n[neutrino]\nneutrino.maxpeers=3\n';

const summary = (settings) => ({
  nodes: settings.nodes.length,
  peers: describeSettings(settings).peer,
  why: settings.peers.noPublicBecause,
});

test.for([
  ['--log-level info', 1, [], undefined],
  ['--p2p off', 1, [], '--p2p is off'],
  ['--network regtest', 1, [], 'regtest has none'],
  ['--bitcoind.rpchost a', 1, [], 'a node is named, and --p2p is auto'],
  ['--bitcoind.rpccookie a', 1, [], 'a node is named, and --p2p is auto'],
  ['--bitcoind.rpchost a --p2p ON', 1, [], undefined],
  ['--peer A --peer a:8333,[::1]:5', 0, ['a:8333', '[::1]:5'], 'peers are named'],
  ['--peer ::1 --network testnet4 --p2p off', 0, ['[::1]:48333'], '--p2p is off'],
  ['--peer a --node http://u:p@b', 1, ['a:8333'], 'peers are named'],
  ['--peer a --p2p on', 0, ['a:8333'], 'peers are named'],
  [`--peer ${ONION} --tor.socks 9050`, 0, [`${ONION}:8333`], 'peers are named'],
])('%s', async ([flags, nodes, peers, why]) => {
  expect(summary(await sandbox().load(flags))).toEqual({ nodes, peers, why });
});

test.for([
  [NEUTRINO, [], 1, [], undefined],
  [`${NEUTRINO}neutrino.connect=a\nneutrino.addpeer=b:1`, [], 0, ['a:8333', 'b:1'], 'peers are named'],
  [`${NEUTRINO}neutrino.addpeer=b`, [], 0, ['b:8333'], 'peers are named'],
  [`${NEUTRINO}neutrino.addpeer=b`, ['--p2p', 'on'], 0, ['b:8333'], undefined],
  [`${NEUTRINO}neutrino.connect=a`, ['--peer', 'c'], 0, ['c:8333'], 'peers are named'],
  ['bitcoin.node=bitcoind\nneutrino.connect=a', [], 1, [], 'a node is named, and --p2p is auto'],
])('an lnd.conf of %j with %j', async ([text, flags, nodes, peers, why]) => {
  const { write, load } = sandbox();
  const settings = await load(['--config', write('lnd.conf', text), ...flags]);
  expect([summary(settings), settings.notices]).toEqual([{ nodes, peers, why }, []]);
});

test.for([
  ['--p2p maybe', /--p2p: "maybe" is not one of auto, on, off/],
  ['--peer a:0', /--peer: .* not an address that can be dialled/],
  ['--peer 1.2.3', /four numbers/],
  ['--peer http://user:secret@a', /^--peer: write HOST or HOST:PORT.*use --node$/],
  [`--peer ${ONION}`, /needs Tor's proxy/],
])('%s is refused', async ([flags, cause]) => {
  await expect(sandbox().load(flags)).rejects.toThrow(cause);
});

test.for([
  ['--peer a --p2p on', /no effect: peers are named/],
  ['--network regtest --p2p on', /no effect: regtest has none/],
  ['--peer 10.0.0.1 --tor.socks 9050', /through Tor, which cannot reach a private address/],
])('%s gets a warning', async ([flags, notice]) => {
  expect((await sandbox().load(flags)).notices).toEqual([expect.stringMatching(notice)]);
});
