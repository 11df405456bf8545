import { randomBytes } from 'node:crypto';
import { sql } from 'kysely';
import { expect, it } from 'vitest';
import { connectStore } from '../../src/store/db/database.js';
import { migrateSchema } from '../../src/store/db/migrate.js';
import { parseDisplayHash, sha256 } from '../../wire/hash.js';
import { createDatabase } from '../support/database.js';
import { faultyNode } from '../support/faulty-node.js';
import { fundedCommitment, START } from '../support/funded-chain.js';
import { recordingLogger } from '../support/services.js';
import { inMempool, storeAppointment, testWatcher } from '../support/watching.js';

it('goes on with the pursuits of schema 0005, and checks their penalties', async () => {
  const [good, botched, orphan, lost] = [144, 144, 144, 1].map((csvDelay) => fundedCommitment({ csvDelay }));
  const node = await faultyNode();
  node.chain.mine([good, botched, orphan, lost].map(({ breach }) => breach));
  node.chain.mine([lost.cheatersSweep()]);
  const url = await createDatabase();
  const old = connectStore({ url, allowFsyncOff: false, log: recordingLogger().log, patienceMs: 0 });
  await migrateSchema(old.db, '0005-deleted-sessions');
  for (const { height, hash } of node.chain.blocks)
    await old.db
      .insertInto('scanned_blocks')
      .values({ height, hash: parseDisplayHash(hash) })
      .execute();
  const pursuits = [
    [good, good.penalty(), 'sent', 144],
    [botched, botched.penaltyWithDelay(720), 'detected', 720],
    [orphan, orphan.penalty(), 'detected', 144],
    [lost, lost.cheatersSweep(), 'confirmed', 1],
  ];
  for (const [channel, { raw, txid }, state, delay] of pursuits) {
    const [owner, breach] = [randomBytes(33), channel.breach.txid];
    if (channel === good || channel === botched) await storeAppointment(old.db, channel.breach, raw, owner);
    const spend = channel === lost ? sql`${START + 2}, ${txid}, 'cheater'` : sql`null, null, null`;
    await sql`
      with output as (insert into breach_outputs values (${breach}, 0, null, ${spend}))
      insert into breaches (protocol, owner, hint, breach_txid, breach_height, state, penalty, penalty_txid,
        penalty_hash, inputs, csv_delay)
      values ('teos', ${owner}, ${breach.subarray(0, 16)}, ${breach}, ${START + 1}, ${state}, ${raw}, ${txid}, ${sha256(raw)},
        '{0}', ${delay})`.execute(old.db);
  }
  await old.close();

  const tower = await testWatcher([node], { url });
  await expect.poll(tower.breaches).toMatchObject([
    { id: 1, state: 'sent', to_local: 0, deadline_height: START + 145 },
    { id: 2, state: 'invalid', to_local: 0, deadline_height: START + 145, closed_at: null },
    { id: 3, state: 'sent', to_local: 0, deadline_height: START + 145 },
    { id: 4, is_checked: false, state: 'settled', settled_by: 'cheater' },
  ]);
  expect(await inMempool(node, orphan.penalty())).toBe(true);
});
