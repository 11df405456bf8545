// The rate of /add_appointment, beside rust-teos's teosd.
import { randomBytes } from 'node:crypto';
import { connect } from 'node:net';
import { parseAddress } from '../src/common/address.js';
import { startTeosd } from '../test/support/peers/teosd.js';
import { teosUser } from '../test/support/teos-user.js';
import { closing, median, round, startBartizan } from './measure.js';

/** A penalty with one input and one output, and the cipher's tag. */
const BLOB_SIZE = 270;
const SLOTS = 1_000_000;
const APPOINTMENTS = 8000;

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

async function measure(port, { clients, keepAlive, seconds }) {
  const prepared = [];
  while (prepared.length < clients)
    prepared.push(await prepareClient(port, Math.ceil(APPOINTMENTS / clients)));
  const started = performance.now();
  const each = await Promise.all(
    prepared.map(({ requests }) => upload(port, requests, started + seconds * 1000, keepAlive)),
  );
  const elapsed = (performance.now() - started) / 1000;
  for (const [index, { user }] of prepared.entries()) {
    const [held, accepted] = [(await user.info()).body.locators.length, each[index].length];
    if (held !== accepted) throw new Error(`the tower accepted ${accepted} appointments and holds ${held}`);
  }
  return Math.round(each.flat().length / elapsed);
}

/**
 * The median of `rounds` runs, which take turns between the towers. A run ends after `seconds`, or sooner if its
 * appointments are used up. The stock clients open a connection for each request, so that is measured too.
 */
export async function versusTeosd({ node, cleanup, rounds, seconds }) {
  const teosd = await closing(cleanup, startTeosd(node, { subscription_slots: SLOTS, polling_delta: 60 }));
  const tower = await startBartizan(node, cleanup, [
    '--teos-listen',
    '127.0.0.1:0',
    '--teos-slots',
    String(SLOTS),
  ]);
  const ports = { bartizan: parseAddress(tower.info.teos_listeners[0], 0).port, teosd: teosd.port };
  for (const port of Object.values(ports)) await measure(port, { clients: 4, keepAlive: true, seconds });
  const rows = [];
  for (const load of [true, false].flatMap((keepAlive) =>
    [1, 32].map((clients) => ({ clients, keepAlive })),
  )) {
    const rates = { bartizan: [], teosd: [] };
    for (let turn = 0; turn < rounds; turn++) {
      for (const [who, port] of Object.entries(ports))
        rates[who].push(await measure(port, { ...load, seconds }));
    }
    const [ours, theirs] = [median(rates.bartizan), median(rates.teosd)];
    rows.push({ ...load, bartizan: ours, teosd: theirs, ratio: round(ours / theirs, 1) });
  }
  console.log(`Accepted appointments a second, median of ${rounds} rounds of up to ${seconds} s`);
  console.table(rows);
}
