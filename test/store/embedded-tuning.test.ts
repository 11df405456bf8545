import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startEmbeddedPostgres } from '../../src/store/embedded/postgres.js';
import { query } from '../support/database.js';
import { recordingLogger, temporaryDirectory } from '../support/services.js';

test("the embedded Postgres is tuned for a small machine, unless the operator's files say otherwise", async () => {
  const cluster = join(temporaryDirectory(), 'postgres');
  const settings = async () => {
    const postgres = await startEmbeddedPostgres(cluster, recordingLogger().log);
    const [row] = await query(
      postgres.url,
      `select array[current_setting('shared_buffers'), current_setting('autovacuum_naptime'),
         current_setting('fsync')] as values`,
    ).finally(() => postgres.stop());
    return row.values;
  };
  expect(await settings()).toEqual(['32MB', '2h', 'on']);

  const [file, altered] = ['postgresql.conf', 'postgresql.auto.conf'].map((name) => join(cluster, name));
  const original = readFileSync(file, 'utf8');
  writeFileSync(file, original.replace('shared_buffers = 128MB', 'shared_buffers = 48MB'));
  appendFileSync(altered, "autovacuum_naptime = '5min'\nfsync = off\n");
  expect(await settings()).toEqual(['48MB', '5min', 'on']);

  writeFileSync(altered, '');
  writeFileSync(file, `${original}\r\n  Shared_Buffers 128MB\r\n`);
  expect(await settings()).toEqual(['128MB', '2h', 'on']);

  writeFileSync(join(cluster, 'mine.conf'), 'shared_buffers = 40MB\n');
  writeFileSync(file, `${original}include 'mine.conf'\n`);
  expect(await settings()).toEqual(['40MB', '1min', 'on']);
});
