// What Core Lightning's hook costs with our plugin and with rust-teos's, both backing up to one tower on loopback.
import { once } from 'node:events';
import { rm } from 'node:fs/promises';
import { connect } from 'node:net';
import { join } from 'node:path';
import { splitObjects } from '../src/cln/json-stream.js';
import { peerDirectory, waitFor } from '../test/support/peers/daemon.js';
import { openLightningChannel, startLightningd } from '../test/support/peers/lightningd.js';
import { programPath } from '../test/support/peers/programs.js';
import { bartizanPlugin, startPlugin } from '../test/support/peers/teos-plugin.js';
import { commitment } from '../test/support/penalties.js';
import { displayHash } from '../wire/hash.js';
import { closing, median, round, startBartizan, timed } from './measure.js';

const HOOKS_A_ROUND = 200;
const WARM_UP_PAYMENTS = 5;
const PAYMENT_MSAT = 10_000;

const percentile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor(share * values.length)];

const describe = (seconds) => ({
  count: seconds.length,
  'median ms': round(1000 * median(seconds)),
  'p99 ms': round(1000 * percentile(seconds, 0.99)),
});

/** No figure counts unless the tower got the backups. */
const delivered = (call, towerId, count) =>
  waitFor(
    `${count} appointments at the tower`,
    async () => (await call('getsubscriptioninfo', towerId)).locators.length >= count,
  );

/** From writing the hook to reading its answer. Each waits until the one before is at the tower. */
async function measureHooks({ plugins, tower, cleanup, rounds }) {
  const running = [];
  for (const [name, path] of Object.entries(plugins)) {
    const directory = peerDirectory('plugin');
    cleanup.add(() => rm(directory, { recursive: true }));
    const plugin = await closing(cleanup, startPlugin([path], directory));
    await plugin.call('registertower', [tower.uri]);
    running.push({ name, plugin, times: [] });
  }
  // The first round warms up.
  for (let turn = 0; turn <= rounds; turn++) {
    for (const { plugin, times } of running) {
      for (let count = 0; count < HOOKS_A_ROUND; count++) {
        const { breach, penalty } = commitment();
        const state = [displayHash(breach.txid), penalty().raw.toString('hex')];
        const seconds = await timed(() => plugin.revoke(...state));
        if (turn > 0) times.push(seconds);
        while ((await plugin.call('listtowers'))[tower.id].pending_appointments.length > 0);
      }
      await delivered(plugin.call, tower.id, (turn + 1) * HOOKS_A_ROUND);
    }
  }
  for (const { plugin } of running) await plugin.kill();
  console.log('The answer to commitment_revocation');
  console.table(running.map(({ name, times }) => ({ plugin: name, ...describe(times) })));
}

/** Over the node's socket, since starting lightning-cli takes longer than what is measured. */
async function ask(lightningd, method, params) {
  const socket = connect(join(lightningd.networkDirectory, 'lightning-rpc'));
  await once(socket, 'connect');
  socket.write(JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }));
  for await (const text of splitObjects(socket)) {
    const { result, error } = JSON.parse(text);
    if (error) throw new Error(`${method}: ${error.message}`);
    return result;
  }
}

async function pay(payer, payee, route) {
  const invoice = { amount_msat: PAYMENT_MSAT, label: crypto.randomUUID(), description: 'bench' };
  const { payment_hash, payment_secret } = await ask(payee, 'invoice', invoice);
  return timed(async () => {
    await ask(payer, 'sendpay', { route, payment_hash, payment_secret });
    await ask(payer, 'waitsendpay', { payment_hash });
  });
}

/** One payment after another between two real nodes. The payee is restarted with each plugin in turn. */
async function measurePayments({ plugins, tower, node, cleanup, rounds, seconds }) {
  const payer = await closing(cleanup, startLightningd(node));
  const payee = await closing(cleanup, startLightningd(node));
  await openLightningChannel(node, payer, payee);
  const [{ short_channel_id: channel }] = (await payer.cli('listpeerchannels')).channels;
  const route = [{ id: payee.id, channel, amount_msat: PAYMENT_MSAT, delay: 144 }];

  const setups = Object.entries({ none: undefined, ...plugins }).map(([name, path]) => ({
    name,
    path,
    times: [],
  }));
  for (let turn = 0; turn < rounds; turn++) {
    for (const { path, times } of setups) {
      await payee.restart(path ? [`--plugin=${path}`] : []);
      if (path) await payee.cli('registertower', tower.uri);
      const before = path && (await payee.cli('getsubscriptioninfo', tower.id)).locators.length;
      await waitFor('the peers', () => payer.cli('connect', `${payee.id}@${payee.address}`));
      for (let count = 0; count < WARM_UP_PAYMENTS; count++)
        await waitFor('a payment', () => pay(payer, payee, route));
      const [end, earlier] = [performance.now() + 1000 * seconds, times.length];
      while (performance.now() < end) times.push(await pay(payer, payee, route));
      if (path) await delivered(payee.cli, tower.id, before + times.length - earlier);
    }
  }
  const added = (times) => round(1000 * (median(times) - median(setups[0].times)));
  console.log(`A payment, in ${rounds} rounds of ${seconds} s`);
  console.table(
    setups.map(({ name, times }) => ({ plugin: name, ...describe(times), 'added ms': added(times) })),
  );
}

export async function versusTeosPlugin(settings) {
  const { info } = await startBartizan(settings.node, settings.cleanup, ['--teos-listen', '127.0.0.1:0']);
  const tower = { id: info.teos_id, uri: `${info.teos_id}@${info.teos_listeners[0]}` };
  const plugins = { 'bartizan-cln': bartizanPlugin(), 'watchtower-client': programPath('watchtower-client') };
  await measureHooks({ ...settings, plugins, tower });
  await measurePayments({ ...settings, plugins, tower });
}
