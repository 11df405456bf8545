// What towers cost while nothing happens: Bartizan on a node, Bartizan on eight peers, and lnd, side by side.
import { setTimeout as sleep } from 'node:timers/promises';
import { startBitcoind } from '../test/support/peers/bitcoin-nodes.js';
import { startLnd } from '../test/support/peers/lnd.js';
import { closing, load, round, startBartizan } from './measure.js';
import { bytesWrittenBy, cpuSecondsOf, familyOf, megabytesOf } from './processes.js';

const DAY_SECONDS = 86_400;
const PEERS = 8;
// The tests make lnd poll its node five times a second. These are its defaults.
const LND_POLLING = ['--bitcoind.blockpollinginterval=20s', '--bitcoind.txpollinginterval=10s'];

async function startPeers(cleanup) {
  const peers = [];
  while (peers.length < PEERS) peers.push(await closing(cleanup, startBitcoind({ listen: true })));
  const [first, ...others] = peers;
  const block = await first.rpc('getblock', (await first.mine(1))[0], 0);
  for (const other of others) await other.rpc('submitblock', block);
  return { flags: peers.flatMap(({ peerAddress }) => ['--peer', peerAddress]) };
}

/** Bartizan's own process writes to sockets alone, so its bytes are Postgres's. lnd's include its sockets'. */
function read(pid) {
  const family = familyOf(pid);
  const writers = family.length > 1 ? family.slice(1) : family;
  return { family, cpu: cpuSecondsOf(family), written: bytesWrittenBy(writers) };
}

export async function waiting({ node, cleanup, settle, wait }) {
  const lnd = await closing(cleanup, startLnd(node, { tower: true, args: LND_POLLING }));
  const towers = {
    'Bartizan on a node': await startBartizan(node, cleanup),
    'Bartizan on eight peers': await startBartizan(await startPeers(cleanup), cleanup),
    lnd: { uri: lnd.towerUri, pid: lnd.pid() },
  };
  for (const { uri } of Object.values(towers)) await load(uri, { clients: 1, perDial: 1, seconds: 1 });
  await sleep(settle * 1000);
  const before = Object.values(towers).map(({ pid }) => read(pid));
  await sleep(wait * 1000);
  const rows = Object.entries(towers).map(([tower, { pid }], at) => {
    const { family, cpu, written } = read(pid);
    return {
      tower,
      'CPU, % of a core': round((100 * (cpu - before[at].cpu)) / wait),
      'written, MB a day': round(((written - before[at].written) * DAY_SECONDS) / wait / 1e6, 1),
      'private and shared MB': megabytesOf(family, ['Pss_Anon', 'Pss_Shmem']),
    };
  });
  console.table(rows);
}
