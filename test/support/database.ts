import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { inject, onTestFinished } from 'vitest';

/** Runs one statement on a connection of its own, and returns the rows. */
export async function query(url, text, values = undefined) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

/** The URL of a new database on the test run's Postgres, empty unless `isMigrated`. It goes when the test ends. */
export async function createDatabase({ isMigrated = false } = {}) {
  const server = inject('databaseUrl');
  const name = `test_${randomBytes(8).toString('hex')}`;
  await query(
    server,
    `create database ${name} ${isMigrated ? `template ${inject('migratedTemplate')}` : ''}`,
  );
  onTestFinished(() => query(server, `drop database ${name} with (force)`).then(() => undefined));
  const url = new URL(server);
  url.pathname = `/${name}`;
  return url.href;
}
