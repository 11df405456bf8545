// The built plugin beside a stand-in for lightningd's socket, whose answers a test can change.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { displayHash } from '../../wire/hash.js';
import { breachLocator } from '../../wire/teos.js';
import { mockTeos } from '../client/mock-towers.js';
import { forThisTest } from '../support/peers/in-test.js';
import { bartizanPlugin, startPlugin } from '../support/peers/teos-plugin.js';
import { commitment } from '../support/penalties.js';
import { temporaryDirectory } from '../support/services.js';

const number = (value, bytes) => value.toString(16).padStart(2 * bytes, '0');

/** An entry of `staticbackup`. */
export function backupEntry(channelId, revoked, address = '017f000001') {
  const secrets = revoked === 0 ? '' : '00'.repeat(40);
  const store = number(revoked && 2 ** 48 - revoked, 8) + number(secrets.length / 80, 4) + secrets;
  const records = `01${number(store.length / 2, 1)}${store}`;
  const head = `${number(1, 8)}${channelId}${'02'.repeat(33)}${address}2607${'00'.repeat(44)}0003401000`;
  return head + number(records.length / 2, 4) + records;
}

async function fakeNode(directory) {
  const node = { height: 100, channels: [], closed: [], tellsCounts: true, isDown: false };
  const answers = {
    getinfo: () => ({ blockheight: node.height }),
    listpeerchannels: () => ({ channels: node.channels }),
    listclosedchannels: () => ({ closedchannels: node.closed }),
    staticbackup: () =>
      node.tellsCounts && {
        scb: node.channels.map(({ channel_id, revoked }) => backupEntry(channel_id, revoked)),
      },
  };
  const server = createServer((socket) => {
    socket.on('error', () => socket.destroy());
    socket.once('data', (text) => {
      if (node.isDown) return socket.end();
      const { id, method } = JSON.parse(text);
      const result = answers[method]();
      const answer = result ? { result } : { error: { code: -32601, message: 'Unknown command' } };
      socket.write(`${JSON.stringify({ jsonrpc: '2.0', id, ...answer })}\n\n`);
    });
  });
  await once(server.listen(join(directory, 'lightning-rpc')), 'listening');
  onTestFinished(() => void server.close());
  return node;
}

/** A revoked state whose penalty states this delay. */
export function someState(delay = 144) {
  const { breach, penaltyWithDelay } = commitment();
  return {
    txid: displayHash(breach.txid),
    penalty: penaltyWithDelay(delay).raw.toString('hex'),
    locator: breachLocator('rust', breach.txid).toString('hex'),
  };
}

/** Nothing runs until `start`. */
export async function newWorld() {
  const directory = temporaryDirectory();
  const node = await fakeNode(directory);
  const world = {
    directory,
    node,
    folder: join(directory, 'bartizan'),
    plugin: undefined,
    async start({ command = [bartizanPlugin()], ...settings } = {}) {
      return (world.plugin = await forThisTest(startPlugin(command, directory, settings)));
    },
    async restart(meanwhile = () => undefined) {
      await world.plugin.kill();
      await meanwhile();
      return world.start();
    },
    call: (...request) => world.plugin.call(...request),
    status: () => world.call('towerstatus'),
    /** Of the first channel. */
    channelStatus: async () => (await world.status()).channels[0],
    openChannel(fields = {}) {
      const channel = {
        channel_id: randomBytes(32).toString('hex'),
        state: 'CHANNELD_NORMAL',
        their_to_self_delay: 144,
        our_to_self_delay: 144,
        funding_txid: 'f0'.repeat(32),
        total_msat: 1e9,
        min_to_us_msat: 0,
        dust_limit_msat: 546_000,
        revoked: 0,
        ...fields,
      };
      node.channels.push(channel);
      return channel;
    },
    /** Revokes the channel's next states, with the hook for each. */
    async revoke(channel, count = 1, delay = 144) {
      const states = Array.from({ length: count }, () => someState(delay));
      for (const { txid, penalty } of states)
        await world.plugin.revoke(txid, penalty, channel.channel_id, channel.revoked++);
      return states;
    },
    async addTower(settings = {}) {
      const tower = await mockTeos(settings);
      await world.call('registertower', [tower.uri]);
      return tower;
    },
  };
  return world;
}

/** A running plugin that has seen one channel, and has one tower. */
export async function guardedWorld(fields = {}) {
  const world = await newWorld();
  const channel = world.openChannel(fields);
  await world.start();
  const tower = await world.addTower();
  await world.status();
  return { world, channel, tower };
}

export const locatorsOf = (states) => states.map(({ locator }) => locator).sort();
export const heldBy = (tower) => [...tower.held.keys()].sort();
export const causesOf = ({ unguarded_states }) =>
  unguarded_states.map(({ first, last, cause }) => [first, last, cause]);
