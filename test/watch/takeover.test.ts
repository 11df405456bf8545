import { sql } from 'kysely';
import { expect, it, onTestFinished } from 'vitest';
import { lndProtocol } from '../../src/lnd/protocol.js';
import { teosProtocol } from '../../src/teos/protocol.js';
import { openLockPool, tryWatchLock } from '../../src/store/watch/lock.js';
import { createDatabase } from '../support/database.js';
import { faultyNode } from '../support/faulty-node.js';
import { fundedState } from '../support/funded-chain.js';
import { REAL_PEER } from '../support/over.js';
import { faultyDatabase } from '../support/proxy.js';
import { testServices } from '../support/services.js';
import { inMempool, testWatcher } from '../support/watching.js';

const state = fundedState();

/** Two processes on one database and one chain, each with a node of its own. The first watches, through a proxy. */
async function pair(firstOptions = {}) {
  const url = await createDatabase();
  const link = await faultyDatabase(url);
  const firstNode = await faultyNode();
  const secondNode = await faultyNode(firstNode.chain);
  const first = await testWatcher([firstNode], { url: link.url, ...firstOptions });
  await first.caughtUp();
  const second = await testWatcher([secondNode], { url });
  onTestFinished(() => link.mend());
  await second.backUp(state);
  return { link, chain: firstNode.chain, first, firstNode, second, secondNode };
}

async function secondTakesOver({ second, secondNode }) {
  await expect.poll(() => secondNode.callsOf('sendrawtransaction').length).toBeGreaterThan(0);
  await expect.poll(second.states).toEqual(['sent']);
  await second.caughtUp();
}

it('lets one process watch, while the other knows how that goes', async () => {
  const { chain, firstNode, second, secondNode } = await pair();
  chain.mine([state.breach]);
  chain.mineEmpty(2);
  await expect.poll(() => inMempool(firstNode, state.justice)).toBe(true);
  await second.caughtUp();
  expect(secondNode.callsOf('sendrawtransaction')).toEqual([]);
  // A real peer's chain is so long that any process may have it show one block, whichever is the tip by then.
  expect(secondNode.callsOf('getblock').length).toBeLessThanOrEqual(REAL_PEER ? 1 : 0);

  await Promise.all([firstNode.stop(), secondNode.stop()]);
  await expect.poll(() => second.trouble('not-watching')?.message).toMatch(/unreachable/);
});

it('hands over when the watcher stops', async () => {
  const towers = await pair();
  await towers.first.stop();
  towers.chain.mine([state.breach]);
  await secondTakesOver(towers);
});

it('hands over when the watcher loses its connections, which it reports until they are back', async () => {
  const towers = await pair();
  towers.link.cut();
  towers.chain.mine([state.breach]);
  await secondTakesOver(towers);
  await expect.poll(() => towers.first.trouble('not-watching')?.message).toMatch(/database/);
  towers.link.mend();
  await expect.poll(() => towers.first.trouble('not-watching')).toBeUndefined();
});

it("hands over when the watcher is cut off in silence, with a breach's block written but not committed", async () => {
  let link = undefined;
  const protocols = (db) => [
    lndProtocol(db),
    {
      ...teosProtocol(db),
      async listFirst() {
        const writing = sql`select from pg_locks where relation = 'scanned_blocks'::regclass and mode = 'RowExclusiveLock'
          and database = (select oid from pg_database where datname = current_database())`;
        if (link) await expect.poll(async () => (await writing.execute(db)).rows).toHaveLength(1);
        link?.freeze();
        return { blobs: [], crowded: [] };
      },
    },
  ];
  const towers = await pair({ protocols });
  link = towers.link;
  towers.chain.mine([state.breach]);
  await secondTakesOver(towers);
  expect(towers.firstNode.callsOf('sendrawtransaction')).toEqual([]);
});

it('hands over when the watcher has lost its node and another process has one', async () => {
  const towers = await pair();
  await towers.firstNode.stop();
  towers.chain.mine([state.breach]);
  await secondTakesOver(towers);
});

it("hands over when the watcher's node cannot broadcast and another process's can", async () => {
  const towers = await pair();
  towers.firstNode.stopBroadcasting();
  towers.chain.mine([state.breach]);
  await secondTakesOver(towers);
  await expect.poll(() => towers.first.trouble('broadcast')).toBeUndefined();
});

it('lets a deposed watcher commit nothing', async () => {
  const { store } = await testServices();
  const lock = await tryWatchLock(openLockPool(store));
  onTestFinished(() => lock.release());
  expect(await tryWatchLock(openLockPool(store))).toBeUndefined();

  const late = lock.transaction(async (db) => {
    await db
      .insertInto('scanned_blocks')
      .values({ height: 1, hash: Buffer.alloc(32) })
      .execute();
    await store.pool
      .query(`select pg_terminate_backend(pid, 30000) from pg_locks join pg_database on oid = database
      where locktype = 'advisory' and datname = current_database()`);
  });
  await expect(late).rejects.toThrow();
  await expect.poll(() => lock.isHeld).toBe(false);
  expect(await store.db.selectFrom('scanned_blocks').selectAll().execute()).toEqual([]);
});
