// From an appointment to its refund, through the real watcher on a simulated chain.
import { randomBytes } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { startSimulatedNode } from '../../src/demo/simulated-node.js';
import { readWatchStatus } from '../../src/store/watch/status.js';
import { startTeosExpiry } from '../../src/teos/expiry.js';
import { teosProtocol } from '../../src/teos/protocol.js';
import { startWatcher } from '../../src/watch/watcher.js';
import { breachLocator, encryptPenalty } from '../../wire/teos.js';
import { testTeos } from './support.js';
import { rpcSources } from '../../src/chain/rpc/bitcoin-node.js';

test('a bad blob can be mended after its breach, and two users with one penalty are both refunded', async () => {
  const node = await startSimulatedNode();
  onTestFinished(() => node.stop());
  node.chain.mineEmpty(1);
  const { services, db, registered } = await testTeos({ durationBlocks: 1000 });
  for (const part of [
    startWatcher(services, rpcSources([node.settings], 'regtest'), [teosProtocol(db)]),
    startTeosExpiry(services, 10),
  ]) {
    onTestFinished(() => part.stop());
  }
  await expect.poll(async () => (await readWatchStatus(db)).watching).toBe(true);
  const { breach, justice } = makeRevokedState();
  const users = { rust: await registered('rust'), python: await registered('python') };
  const appointment = (dialect) => ({
    locator: breachLocator(dialect, breach.txid),
    blob: encryptPenalty(dialect, justice.raw, breach.txid),
  });
  const statusOf = async (dialect) => (await users[dialect].get(appointment(dialect).locator)).body.status;

  await users.rust.add({ ...appointment('rust'), blob: randomBytes(50) });
  node.chain.mine([breach]);
  await expect
    .poll(() => db.selectFrom('breaches').select('state').execute())
    .toEqual([{ state: 'invalid' }]);
  for (const [dialect, user] of Object.entries(users)) {
    expect((await user.add(appointment(dialect))).body.available_slots).toBe(9);
    await expect.poll(() => statusOf(dialect)).toBe('dispute_responded');
  }

  await expect.poll(() => node.chain.mempool.size).toBe(1);
  node.chain.mine();
  expect(node.chain.heightOf(justice.txid)).toBeDefined();
  node.chain.mineEmpty(100);
  for (const user of Object.values(users)) {
    await expect.poll(async () => (await user.info()).body.available_slots, { timeout: 90_000 }).toBe(10);
  }
});
