import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pino } from 'pino';
import { startEmbeddedPostgres } from '../../src/store/embedded/postgres.js';
import { stayOnLoopback } from './stay-on-loopback.js';

/** Builds the command that tests spawn, and starts a Postgres unless TEST_DATABASE_URL names one. */
export default async function setup(project) {
  execFileSync('npm', ['run', '--silent', 'build'], { stdio: 'inherit' });
  const expectNoStrays = await stayOnLoopback();
  if (process.env.TEST_DATABASE_URL) {
    project.provide('databaseUrl', process.env.TEST_DATABASE_URL);
    return expectNoStrays;
  }

  const folder = mkdtempSync(join(tmpdir(), 'bartizan-test-'));
  const postgres = await startEmbeddedPostgres(join(folder, 'postgres'), pino({ level: 'error' }));
  project.provide('databaseUrl', postgres.url);
  return async () => {
    await postgres.stop();
    rmSync(folder, { recursive: true });
    await expectNoStrays();
  };
}
