// Our client against the real teosd and lnd's own tower, with breaches on a real bitcoind.
import { expect, test } from 'vitest';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { BLOB_TYPES } from '../../wire/blob.js';
import { displayHash, parseDisplayHash } from '../../wire/hash.js';
import { breachLocator } from '../../wire/teos.js';
import { newKey } from '../client/mock-towers.js';
import {
  appointmentJson,
  openClient,
  runRetrier,
  somePenalty,
  someUpdate,
  updateJson,
} from '../client/samples.js';
import { runCli } from '../support/cli.js';
import { startBitcoind } from '../support/peers/bitcoin-nodes.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { startLnd } from '../support/peers/lnd.js';
import { startTeosd } from '../support/peers/teosd.js';
import { temporaryDirectory } from '../support/services.js';

/** A node, and one revoked state for each blob type, which spends one of its coinbases. */
async function fundedNode(blobTypes) {
  const node = await forThisTest(startBitcoind());
  const hashes = await node.mine(100 + blobTypes.length);
  const states = [];
  for (const [seed, blobType] of blobTypes.entries()) {
    const [coinbase] = (await node.rpc('getblock', hashes[seed])).tx;
    const funding = { txid: parseDisplayHash(coinbase), index: 0, value: 5_000_000_000n };
    states.push(makeRevokedState({ blobType, seed, funding }));
  }
  return { node, states };
}

async function expectPunished(node, states) {
  for (const { breach } of states) await node.rpc('sendrawtransaction', breach.raw.toString('hex'));
  await node.mine(1);
  const penalties = states.map(({ justice }) => displayHash(justice.txid)).sort();
  await expect.poll(async () => (await node.rpc('getrawmempool')).sort()).toEqual(penalties);
  const [hash] = await node.mine(1);
  expect((await node.rpc('getblock', hash)).tx).toEqual(expect.arrayContaining(penalties));
}

function commandLine() {
  const flags = ['--network', 'regtest', '--datadir', temporaryDirectory(), '--json'];
  return async (...args) => {
    const { code, stdout, stderr } = await runCli([...args, ...flags]);
    expect(stdout, stderr).not.toBe('');
    return { code, ...JSON.parse(stdout) };
  };
}

test("lnd's tower passes check, and punishes what our client backs up", async (context) => {
  requirePrograms(context, 'bitcoind', 'lnd', 'lncli');
  const { node, states } = await fundedNode([...BLOB_TYPES, 6, 6]);
  const lnd = await forThisTest(startLnd(node, { tower: true }));
  const run = commandLine();

  expect(await run('check', lnd.towerUri)).toMatchObject({ code: 0, ok: true });
  const wrongKey = lnd.towerUri.replace(/^\w+/, newKey().publicKey.toString('hex'));
  expect(await run('check', wrongKey)).toMatchObject({ code: 3, failed_step: 'handshake' });

  await run('client', 'open-session', lnd.towerUri, '--max-updates', '2');
  expect(await run('client', 'send-update', JSON.stringify(states.map(updateJson)))).toMatchObject({
    code: 0,
  });
  const { sessions } = await run('client', 'sessions');
  expect(sessions.map(({ blob_type, state }) => `${blob_type} ${state}`).sort()).toEqual([
    '10 open',
    '2 open',
    '26 open',
    '6 full',
    '6 open',
  ]);
  await expectPunished(node, states);
  expect(await run('client', 'delete-session', sessions[0].id, '--yes')).toMatchObject({
    was_on_tower: true,
  });
});

test("the retrier outlasts a restart of lnd's tower, and a key rotation", async (context) => {
  requirePrograms(context, 'bitcoind', 'lnd', 'lncli');
  const lnd = await forThisTest(startLnd(await forThisTest(startBitcoind()), { tower: true }));
  await expect(
    openClient({ network: 'signet' }).then((other) => other.openSession(lnd.towerUri)),
  ).rejects.toMatchObject({ step: 'chain' });

  const client = await openClient({ retry: { maxIntervalMs: 1000 } });
  await client.openSession(lnd.towerUri, { maxUpdates: 520 });
  await lnd.stop();
  for (let count = 0; count < 530; count++) await client.queueUpdate(someUpdate());
  runRetrier(client);
  await expect.poll(() => client.tower(lnd.towerUri)).toMatchObject({ state: 'retrying', pending: 530 });
  await lnd.start();
  await expect
    .poll(() => client.tower(lnd.towerUri), { timeout: 300_000 })
    .toMatchObject({ state: 'reachable', delivered: 530 });
  expect((await client.sessions()).map(({ updates }) => updates).sort()).toEqual([10, 520]);
});

test('teosd takes our appointment, and answers its breach', async (context) => {
  requirePrograms(context, 'bitcoind', 'teosd');
  const { node, states } = await fundedNode([6]);
  const teosd = await forThisTest(startTeosd(node));
  const run = commandLine();
  const [{ breach, justice }] = states;
  const locator = breachLocator('rust', breach.txid).toString('hex');

  expect(await run('client', 'register', `${teosd.towerId}@127.0.0.1:${teosd.port}`)).toMatchObject({
    available_slots: 10_000,
  });
  expect(await run('client', 'get_appointment', locator)).toMatchObject({ status: 'not_found' });
  const appointment = JSON.stringify(appointmentJson(states[0]));
  expect(await run('client', 'add_appointment', appointment)).toMatchObject({ code: 0 });
  expect(await run('client', 'get_appointment', locator)).toMatchObject({ status: 'being_watched' });
  expect(await run('client', 'get_subscription_info')).toMatchObject({
    available_slots: 9999,
    locators: [locator],
  });

  await expectPunished(node, states);
  await expect
    .poll(() => run('client', 'get_appointment', locator))
    .toMatchObject({
      status: 'dispute_responded',
      appointment: { dispute_txid: displayHash(breach.txid), penalty_rawtx: justice.raw.toString('hex') },
    });
  expect(await run('client', 'add_appointment', appointment)).toMatchObject({
    code: 1,
    backups: [{ status: 'refused', reason: expect.stringContaining('code 35') }],
  });
});

test('nothing is lost when teosd runs out of slots, expires us, or deletes us', async (context) => {
  requirePrograms(context, 'bitcoind', 'teosd');
  const node = await forThisTest(startBitcoind());
  const teosd = await forThisTest(
    startTeosd(node, { subscription_slots: 3, subscription_duration: 10, expiry_delta: 6 }),
  );
  const client = await openClient();
  await client.register(`${teosd.towerId}@127.0.0.1:${teosd.port}`);
  const remote = await client.teos();
  const backUp = async (count, total) => {
    for (let done = 0; done < count; done++) await client.queueAppointment(somePenalty());
    expect(await client.deliver(teosd.towerId)).toMatchObject({ state: 'reachable', delivered: total });
    expect((await remote.getSubscriptionInfo()).locators).toHaveLength(total);
  };
  const minePastExpiry = async (blocks, words) => {
    const { subscriptionExpiry } = await remote.getSubscriptionInfo();
    await node.mine(subscriptionExpiry + blocks - (await node.rpc('getblockcount')));
    await expect
      .poll(() => remote.getSubscriptionInfo().catch(({ message }) => message))
      .toEqual(expect.stringMatching(words));
  };

  await backUp(4, 4);
  await minePastExpiry(1, /expired/i);
  await backUp(1, 5);
  await minePastExpiry(6, /not found/i);
  await backUp(1, 6);

  await client.queueAppointment({ ...somePenalty(), penaltyTx: Buffer.alloc(2000) });
  expect(await client.deliver(teosd.towerId)).toMatchObject({ pending: 0, refused: 1 });
});
