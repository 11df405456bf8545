import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pino } from 'pino';
import { Cleanup } from '../../src/common/cleanup.js';
import { connectStore } from '../../src/store/db/database.js';
import { migrateSchema } from '../../src/store/db/migrate.js';
import { startEmbeddedPostgres } from '../../src/store/embedded/postgres.js';
import { stayOnLoopback } from './stay-on-loopback.js';

const log = pino({ level: 'error' });

/** Copying a migrated database takes a third of the time that migrating one does. */
async function makeTemplate(server, cleanup) {
  const name = `template_${randomBytes(8).toString('hex')}`;
  const onServer = connectStore({ url: server, allowFsyncOff: true, log, patienceMs: 0 });
  cleanup.add(() => onServer.close());
  await onServer.pool.query(`create database ${name}`);
  cleanup.add(() => onServer.pool.query(`drop database ${name}`));
  const url = Object.assign(new URL(server), { pathname: `/${name}` }).href;
  const template = connectStore({ url, allowFsyncOff: true, log, patienceMs: 0 });
  await migrateSchema(template.db).finally(() => template.close());
  return name;
}

async function startOwnPostgres(cleanup) {
  const folder = mkdtempSync(join(tmpdir(), 'bartizan-test-'));
  cleanup.add(async () => rmSync(folder, { recursive: true }));
  return cleanup.adopt(await startEmbeddedPostgres(join(folder, 'postgres'), log)).url;
}

/** Builds the command that tests spawn, and starts a Postgres unless TEST_DATABASE_URL names one. */
export default async function setup(project) {
  execFileSync('npm', ['run', '--silent', 'build'], { stdio: 'inherit' });
  const cleanup = new Cleanup();
  const expectNoStrays = await stayOnLoopback();
  const server = process.env.TEST_DATABASE_URL || (await startOwnPostgres(cleanup));
  project.provide('databaseUrl', server);
  project.provide('migratedTemplate', await makeTemplate(server, cleanup));
  return () => cleanup.run().finally(expectNoStrays);
}
