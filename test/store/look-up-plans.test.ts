// A guest can shape the statistics. Were a block's look-ups to read the whole table for each hint, no block would be read.
import { randomBytes } from 'node:crypto';
import { sql } from 'kysely';
import { expect, test } from 'vitest';
import { lndProtocol } from '../../src/lnd/protocol.js';
import { teosProtocol } from '../../src/teos/protocol.js';
import { query } from '../support/database.js';
import { testServices } from '../support/services.js';

const JUNK = {
  updates: [
    lndProtocol,
    `insert into updates select n % 3, 0, 1, n, decode(repeat('00', 314), 'hex') from generate_series(1, 20000) n`,
  ],
  teos_appointments: [
    teosProtocol,
    `insert into teos_appointments
     select int8send(n), int8send(n % 3) || int8send(0), '', 0, '', 0 from generate_series(1, 20000::bigint) n`,
  ],
};

test.for(Object.keys(JUNK))(
  '%s is read by its index when nearly all rows share a few hints',
  async (table) => {
    const [protocolOf, fill] = JUNK[table];
    const { store, url } = await testServices();
    await query(url, `set session_replication_role = replica; ${fill}; analyze ${table}`);
    await store.db.transaction().execute(async (db) => {
      const rowsRead = async () =>
        (
          await sql`select seq_tup_read + idx_tup_fetch as n from pg_stat_xact_user_tables where relname = ${table}`.execute(
            db,
          )
        ).rows[0].n;
      const before = await rowsRead();
      const crowd = Buffer.alloc(16);
      const { crowded } = await protocolOf(db).listFirst([randomBytes(16), crowd, randomBytes(16)]);
      expect(crowded).toEqual([crowd]);
      expect((await rowsRead()) - before).toBeLessThan(20);
    });
  },
);
