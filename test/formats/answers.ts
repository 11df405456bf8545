// What a release says of what is stored. The release that stored it is asked once, and today's code in every run.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { spawnTower } from '../support/cli.js';
import { query } from '../support/database.js';

/** With the tower stopped. `info` then only reads the onion key, and dials no Tor. */
export async function askCommands(run) {
  const { sessions } = await run('sessions list');
  const users = [];
  for (const id of (await run('teos users')).user_ids) users.push(await run('teos user', [id]));
  return {
    info: await run('info', ['--tor.active', '--tor.v3', '--teos-listen', '127.0.0.1:9814']),
    // A session counts as stuck for an hour only.
    sessions: sessions.map((session) => ({ ...session, stuck: undefined })),
    users,
    ...(await run('teos appointments')),
    ...(await run('breaches list')),
    ...(await run('invite list')),
    ...(await run('gaps list')),
  };
}

export async function askClient(client) {
  const towers = [];
  for (const tower of await client.towers())
    towers.push({
      ...tower,
      backups: await client.backups(tower.id),
      registrations: await client.registrations(tower.id),
    });
  return {
    userId: await client.userId(),
    towers,
    sessions: await client.sessions(),
    proofs: await client.proofs(),
  };
}

/** The embedded Postgres's folder is too large to keep, so this is what a release must agree on to open it. */
export async function askEmbeddedPostgres() {
  const tower = await spawnTower();
  const [facts] = await query(
    tower.databaseUrl,
    `select current_setting('server_version_num')::int / 10000 as major_version, current_user as role,
      current_database() as database, (select schemaname from pg_tables where tablename = 'tower') as schema`,
  );
  await tower.stop();
  return { ...facts, isInPostgresFolder: existsSync(join(tower.networkDir, 'postgres/PG_VERSION')) };
}
