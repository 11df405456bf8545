// What towers cost while nothing happens: Bartizan in several set-ups and lnd, side by side.
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { listen } from '../src/common/address.js';
import { startBitcoind } from '../test/support/peers/bitcoin-nodes.js';
import { startLnd } from '../test/support/peers/lnd.js';
import { startPostgres } from '../test/support/peers/postgres.js';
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

async function startWebhook(cleanup) {
  const server = createServer((request, response) => request.resume().on('end', () => response.end()));
  const { port } = await listen(server, { host: '127.0.0.1', port: 0 }, 'the webhook');
  cleanup.add(async () => server.close().closeAllConnections());
  return ['--webhook-url', `http://127.0.0.1:${port}/`];
}

async function startOnOutsidePostgres(node, cleanup) {
  const postgres = await closing(cleanup, startPostgres());
  const { uri, pid } = await startBartizan(node, cleanup, ['--database-url', postgres.url]);
  return { uri, pid, postgresPid: postgres.pid() };
}

/** Bartizan's own process writes to sockets alone, so its bytes are Postgres's. lnd's include its sockets'. */
function read({ pid, postgresPid }) {
  const family = [...familyOf(pid), ...(postgresPid ? familyOf(postgresPid) : [])];
  const writers = family.length > 1 ? family.slice(1) : family;
  return {
    family,
    cpu: cpuSecondsOf(family),
    postgresCpu: cpuSecondsOf(family.slice(1)),
    written: bytesWrittenBy(writers),
  };
}

export async function waiting({ node, cleanup, settle, wait }) {
  const lnd = await closing(cleanup, startLnd(node, { tower: true, args: LND_POLLING }));
  const towers = {
    'Bartizan on a node': await startBartizan(node, cleanup),
    'Bartizan on eight peers': await startBartizan(await startPeers(cleanup), cleanup),
    'Bartizan with a webhook': await startBartizan(node, cleanup, await startWebhook(cleanup)),
    'Bartizan on an outside Postgres': await startOnOutsidePostgres(node, cleanup),
    lnd: { uri: lnd.towerUri, pid: lnd.pid() },
  };
  for (const { uri } of Object.values(towers)) await load(uri, { clients: 1, perDial: 1, seconds: 1 });
  await sleep(settle * 1000);
  const before = Object.values(towers).map(read);
  await sleep(wait * 1000);
  const rows = Object.entries(towers).map(([tower, processes], at) => {
    const { family, cpu, postgresCpu, written } = read(processes);
    return {
      tower,
      'CPU, % of a core': round((100 * (cpu - before[at].cpu)) / wait),
      "of that, Postgres's": round((100 * (postgresCpu - before[at].postgresCpu)) / wait),
      'written, MB a day': round(((written - before[at].written) * DAY_SECONDS) / wait / 1e6, 1),
      'private and shared MB': megabytesOf(family, ['Pss_Anon', 'Pss_Shmem']),
    };
  });
  console.table(rows);
}
