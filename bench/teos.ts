// The rate of /add_appointment, beside rust-teos's teosd. Alone: `npm run build && npx tsx bench/teos.ts`.
import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { connect } from 'node:net';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { parseAddress } from '../src/common/address.js';
import { Cleanup } from '../src/common/cleanup.js';
import { TowerProcess } from '../test/support/command.js';
import { startBitcoind } from '../test/support/peers/bitcoin-nodes.js';
import { peerDirectory } from '../test/support/peers/daemon.js';
import { describeMissing } from '../test/support/peers/programs.js';
import { startTeosd } from '../test/support/peers/teosd.js';
import { teosUser } from '../test/support/teos-user.js';

/** A penalty with one input and one output, and the cipher's tag. */
const BLOB_SIZE = 270;
const SLOTS = 1_000_000;

/** A registered user's requests, signed beforehand so that the clock sees only the tower's work. */
async function prepareClient(port, count) {
  const user = teosUser(port);
  const { status, body } = await user.register();
  if (status !== 200) throw new Error(`cannot register: ${body.error}`);
  const requests = Array.from({ length: count }, () => {
    const json = JSON.stringify(user.signed({ blob: randomBytes(BLOB_SIZE) }));
    return Buffer.from(
      'POST /add_appointment HTTP/1.1\r\nHost: tower\r\nContent-Type: application/json\r\n' +
        `Content-Length: ${json.length}\r\n\r\n${json}`,
    );
  });
  return { user, requests };
}

/** Sends one request at a time until `deadline`, and resolves to the milliseconds that each took. */
function upload(port, requests, deadline, keepAlive) {
  return new Promise<number[]>((succeed, fail) => {
    const times = [];
    let socket, started, reply;
    const onData = (data) => {
      reply += data;
      if (!reply.includes('\r\n')) return;
      if (!reply.startsWith('HTTP/1.1 200')) return fail(new Error(`an appointment was refused: ${reply}`));
      if (!reply.endsWith('}')) return;
      times.push(performance.now() - started);
      next();
    };
    const next = () => {
      const isDone = times.length === requests.length || performance.now() > deadline;
      if (isDone || !keepAlive) socket?.destroy();
      if (isDone) return succeed(times);
      [started, reply] = [performance.now(), ''];
      if (!socket || !keepAlive) {
        socket = connect({ host: '127.0.0.1', port, noDelay: true }).on('data', onData).on('error', fail);
        socket.on('end', () => fail(new Error('the tower closed a connection')));
      }
      socket.write(requests[times.length]);
    };
    next();
  });
}

async function measure(port, { clients, keepAlive, seconds, appointments }) {
  const prepared = [];
  while (prepared.length < clients)
    prepared.push(await prepareClient(port, Math.ceil(appointments / clients)));
  const started = performance.now();
  const each = await Promise.all(
    prepared.map(({ requests }) => upload(port, requests, started + seconds * 1000, keepAlive)),
  );
  const elapsed = (performance.now() - started) / 1000;
  for (const [index, { user }] of prepared.entries()) {
    const [held, accepted] = [(await user.info()).body.locators.length, each[index].length];
    if (held !== accepted) throw new Error(`the tower accepted ${accepted} appointments and holds ${held}`);
  }
  const times = each.flat().sort((a, b) => a - b);
  const percentile = (share) => Number(times[Math.floor(share * times.length)].toFixed(2));
  return {
    perSecond: Math.round(times.length / elapsed),
    medianMs: percentile(0.5),
    p99Ms: percentile(0.99),
  };
}

/** Both towers watch the same bitcoind. Without the programs for that, Bartizan runs alone. */
async function startTowers(cleanup) {
  const missing = describeMissing('bitcoind', 'teosd');
  const ports = {};
  const flags = ['--teos-listen', '127.0.0.1:0', '--teos-slots', String(SLOTS)];
  if (missing) console.warn(`teosd is left out: the comparison ${missing}`);
  else {
    const node = await startBitcoind();
    cleanup.add(() => node.close());
    const teosd = await startTeosd(node, { subscription_slots: SLOTS, polling_delta: 60 });
    cleanup.add(() => teosd.close());
    ports.teosd = teosd.port;
    flags.push(...node.flags);
  }
  const tower = new TowerProcess(peerDirectory('bench'), flags);
  cleanup.add(async () => {
    await tower.stop();
    rmSync(tower.datadir, { recursive: true });
  });
  await tower.start();
  return { bartizan: parseAddress(tower.info.teos_listeners[0], 0).port, ...ports };
}

/**
 * A row for each tower and load: the median of `runs` runs, which take turns between the towers. A run ends
 * after `seconds`, or sooner if its `appointments` are used up. The stock clients open a connection for each
 * request, so that is measured too.
 */
export async function benchTeos({ seconds = 3, runs = 3, appointments = 12_000 } = {}) {
  const cleanup = new Cleanup();
  try {
    const towers = Object.entries(await startTowers(cleanup));
    for (const [, port] of towers)
      await measure(port, { clients: 4, keepAlive: true, seconds, appointments });
    const rows = [];
    for (const load of [true, false].flatMap((keepAlive) =>
      [1, 32].map((clients) => ({ clients, keepAlive })),
    )) {
      const results = towers.map(() => []);
      for (let run = 0; run < runs; run++) {
        for (const [index, [, port]] of towers.entries()) {
          results[index].push(await measure(port, { ...load, seconds, appointments }));
        }
      }
      for (const [index, [tower]] of towers.entries()) {
        const median = results[index].sort((a, b) => a.perSecond - b.perSecond)[Math.floor(runs / 2)];
        rows.push({ tower, ...load, ...median });
      }
    }
    return rows;
  } finally {
    await cleanup.run();
  }
}

if (import.meta.url === pathToFileURL(process.argv[1]).href) {
  const options = {
    seconds: { type: 'string' },
    runs: { type: 'string' },
    appointments: { type: 'string' },
  } as const;
  const given = Object.entries(parseArgs({ options }).values).map(([name, text]) => {
    if (!/^[1-9]\d*$/.test(text)) throw new Error(`--${name} must be a whole number above 0`);
    return [name, Number(text)];
  });
  console.table(await benchTeos(Object.fromEntries(given)));
}
