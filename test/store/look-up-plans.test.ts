// A guest can shape the statistics. Were a block's look-ups to read the whole table for each hint, no block would be read.
import { randomBytes } from 'node:crypto';
import { Kysely, PostgresDialect, sql } from 'kysely';
import { expect, test } from 'vitest';
import { lndProtocol } from '../../src/lnd/protocol.js';
import { FIRST_ROWS } from '../../src/store/db/first-rows.js';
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
    // One connection, whose counts can be flushed.
    const db = new Kysely({ dialect: new PostgresDialect({ pool: store.openPool(1) }) });
    const crowd = Buffer.alloc(16);
    const { crowded } = await protocolOf(db).listFirst([randomBytes(16), crowd, randomBytes(16)]);
    expect(crowded).toEqual([crowd]);
    await sql`select pg_stat_force_next_flush()`.execute(db);
    const { rows } =
      await sql`select seq_tup_read, idx_tup_fetch from pg_stat_user_tables where relname = ${table}`.execute(
        db,
      );
    expect(rows[0].seq_tup_read).toBe(0);
    // For teos, one more shows that the table is not empty.
    expect(rows[0].idx_tup_fetch).toBe(FIRST_ROWS + Number(table !== 'updates'));
  },
);
