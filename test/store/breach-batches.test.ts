import { sql } from 'kysely';
import { expect, it } from 'vitest';
import { recordSpends } from '../../src/store/breach-outputs.js';
import { placeBreaches } from '../../src/store/breaches.js';
import { applySpends, undoBlocksAbove } from '../../src/store/pursuits.js';
import { testServices } from '../support/services.js';

it('takes thousands of rivals through every change, 2,000 at most in a statement', async () => {
  const { store } = await testServices();
  const [txid, spenderTxid] = [Buffer.alloc(32, 1), Buffer.alloc(32, 2)];
  await sql`
    insert into breaches (protocol, owner, hint, breach_txid, state, inputs)
    select 'teos', int4send(n), '', ${txid}, 'detected', '{0}' from generate_series(1, 2100) as n`.execute(
    store.db,
  );
  await store.db.insertInto('breach_outputs').values({ breach_txid: txid, output_index: 0 }).execute();
  let most = 0;
  const db = store.db.withPlugin({
    transformQuery: ({ node }) => node,
    async transformResult({ result }) {
      most = Math.max(most, Number(result.numAffectedRows ?? 0));
      return result;
    },
  });

  expect(await placeBreaches(db, [txid], 5)).toHaveLength(2100);
  await recordSpends(db, 6, [{ txid, index: 0, spenderTxid, spender: 'cheater' }]);
  expect(await applySpends(db, 200)).toHaveLength(2100);
  expect(await undoBlocksAbove(db, 4)).toHaveLength(2100);
  expect(most).toBe(2000);
});
