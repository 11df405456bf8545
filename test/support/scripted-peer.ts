// A Bitcoin peer on loopback that answers for a simulated chain as Bitcoin Core would, unless told to misbehave.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { connectTo } from '../../src/common/socks.js';
import { SimulatedChain } from '../../src/demo/simulated-chain.js';
import { ByteReader } from '../../wire/byte-reader.js';
import { compactSize, u64LE, uintBE } from '../../wire/bytes.js';
import { displayHash, parseDisplayHash } from '../../wire/hash.js';
import { encodeFrame, FrameReader } from '../../wire/peer-frames.js';
import {
  decodeInventory,
  decodeVersion,
  encodeInventory,
  encodeVersion,
  Inventory,
  MOST_HEADERS,
  Service,
  WITH_WITNESS,
} from '../../wire/peer-messages.js';
import { parseTransaction } from '../../wire/transaction.js';

export const ARCHIVAL = Service.archival | Service.limited | Service.witness;
export const PRUNED = Service.limited | Service.witness;

const GLANCE_MS = 10;

/** For a source. Patience stays long, so that a busy machine blames nobody; a test of stalling shortens it. */
export const QUICK_PEERS = { headStartMs: 100, heartbeatMs: 200, redialMs: 10, probeMs: 30, retellMs: 600 };

export const dialLoopback = ({ port }) =>
  connectTo({ host: '127.0.0.1', port }, { proxy: undefined, timeoutMs: 30_000 });

export const headersPayload = (headers) =>
  Buffer.concat([
    compactSize(headers.length),
    ...headers.flatMap((raw) => [raw.subarray(0, 80), Buffer.of(0)]),
  ]);

/** Each is `{ host, port, services? }`, with an IPv4 address or all eight groups of an IPv6 one. */
export function addressesPayload(addresses) {
  const ipOf = (host) =>
    host.includes(':')
      ? host.split(':').map((group) => uintBE(parseInt(group, 16), 2, 'a group'))
      : [Buffer.alloc(10), Buffer.of(255, 255, ...host.split('.').map(Number))];
  const entries = addresses.flatMap(({ host, port, services = ARCHIVAL }) => [
    ...[Buffer.alloc(4), u64LE(BigInt(services), 'the services')],
    ...[...ipOf(host), uintBE(port, 2, 'a port')],
  ]);
  return Buffer.concat([compactSize(addresses.length), ...entries]);
}

/**
 * `script[name]`, or `script.all`, takes `(usual, payload, link)` and acts in place of `usual`. Besides the
 * messages' names there are `block` and `mempool`, for one item of a `getdata`, whose hash is the payload. A link
 * has `send(name, payload)`, its `socket`, and the tower's `version`. The returned peer's fields may be changed.
 * `answer(name, payload, link, scripted)` replaces what is usual. It is free of vitest: `close` it.
 */
export async function startScriptedPeer(chain = new SimulatedChain(), options = {}) {
  const links = new Set();
  const peer = {
    ...{ chain, links, script: {}, services: ARCHIVAL, relays: true, feeFloor: 1000n, addresses: [] },
    ...{ isSilent: false, connections: 0, received: [], ...options },
    /** The payloads so far of the messages with this name. */
    payloadsOf: (name) => peer.received.filter((each) => each.name === name).map(({ payload }) => payload),
    holds: ({ txid }) => chain.mempool.has(displayHash(txid)),
    submit: (transaction) => chain.submit(transaction),
    clearMempool: () => chain.mempool.clear(),
    dropAll: () => links.forEach(({ socket }) => socket.destroy()),
    async start() {
      await once(server.listen(peer.address?.port ?? options.port ?? 0, '127.0.0.1'), 'listening');
      peer.address = { host: '127.0.0.1', port: server.address().port };
      announcing = setInterval(announce, GLANCE_MS);
    },
    async stop() {
      if (!server.listening) return;
      clearInterval(announcing);
      peer.dropAll();
      await once(server.close(), 'close');
    },
    close: () => peer.stop(),
  };

  const act = (name, payload, link) => {
    peer.received.push({ name, payload, link });
    const scripted = () => USUAL[name]?.(payload, link);
    const usual = peer.answer ? () => peer.answer(name, payload, link, scripted) : scripted;
    return (peer.script[name] ?? peer.script.all ?? usual)(usual, payload, link);
  };
  const USUAL = {
    version(payload, link) {
      link.version = decodeVersion(payload);
      const { services, relays } = peer;
      const version = {
        services,
        relays,
        time: 0n,
        nonce: 1n,
        userAgent: '/scripted/',
        height: chain.tip.height,
      };
      link.send('version', encodeVersion(version));
      link.send('verack');
    },
    verack(_payload, link) {
      link.announced = chain.tip.hash;
      if (peer.feeFloor !== undefined) link.send('feefilter', u64LE(peer.feeFloor, 'the floor'));
    },
    ping: (payload, link) => link.send('pong', payload),
    getaddr: (_payload, link) => link.send('addr', addressesPayload(peer.addresses)),
    getheaders(payload, link) {
      const reader = new ByteReader(payload.subarray(4), 'getheaders');
      const blocks = reader.list(() => chain.block(displayHash(reader.bytes(32))));
      const from = blocks.find((block) => block && chain.blocks[block.height] === block)?.height ?? 0;
      link.send(
        'headers',
        headersPayload(chain.blocks.slice(from + 1, from + 1 + MOST_HEADERS).map(({ raw }) => raw)),
      );
    },
    getdata(payload, link) {
      for (const { type, hash } of decodeInventory(payload))
        act(type === Inventory.block + WITH_WITNESS ? 'block' : 'mempool', hash, link);
    },
    block(hash, link) {
      const block = chain.block(displayHash(hash));
      if (!(peer.services & Service.archival) && block?.height < chain.tip.height - 290)
        link.socket.destroy();
      else if (block) link.send('block', block.raw);
    },
    mempool(hash, link) {
      const held = chain.mempool.get(displayHash(hash));
      if (!link.version.relays) return;
      if (held) link.send('tx', held.raw);
      else link.send('notfound', encodeInventory([{ type: Inventory.transaction + WITH_WITNESS, hash }]));
    },
    tx: (payload, link) => (peer.relays ? chain.submit(parseTransaction(payload)) : link.socket.destroy()),
  };

  let announcing;
  function announce() {
    for (const link of links) {
      if (peer.isSilent || link.announced === undefined || link.announced === chain.tip.hash) continue;
      link.announced = chain.tip.hash;
      link.send('inv', encodeInventory([{ type: Inventory.block, hash: parseDisplayHash(chain.tip.hash) }]));
    }
  }
  const server = createServer({ noDelay: true }, (socket) => {
    const link = { socket, send: (name, payload) => socket.write(encodeFrame(chain.network, name, payload)) };
    const frames = new FrameReader(chain.network, () => true);
    peer.connections++;
    links.add(link);
    socket.on('close', () => links.delete(link)).on('error', () => socket.destroy());
    socket.on('data', (chunk) => {
      try {
        for (const { name, payload } of frames.read(chunk)) if (!socket.destroyed) act(name, payload, link);
      } catch (error) {
        socket.destroy(error);
      }
    });
  });
  await peer.start();
  return peer;
}
