// A Postgres that a test may crash, fill or copy, made from the embedded package's programs.
import { appendFileSync, lchownSync, cpSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { ensureCluster, inFolder, PORT, SUPERUSER } from '../../../src/store/embedded/cluster.js';
import { findPrograms } from '../../../src/store/embedded/programs.js';
import { peerDirectory, startDaemon } from './daemon.js';

async function answers(url) {
  const client = new pg.Client(url).on('error', () => undefined);
  await client.connect();
  await client.end();
  return true;
}

async function launch(directory, cluster, programs, settings) {
  const lines = Object.entries({ listen_addresses: '', unix_socket_directories: '.', ...settings });
  appendFileSync(
    join(cluster, 'postgresql.conf'),
    lines.map(([name, value]) => `${name} = '${value}'\n`).join(''),
  );
  const url = `postgres://${SUPERUSER}@localhost:${PORT}/postgres?host=${encodeURIComponent(cluster)}`;
  const daemon = await startDaemon({
    path: join(programs.bin, 'postgres'),
    args: [],
    directory,
    isReady: () => answers(url),
    stopSignal: 'SIGINT',
    // Every process of the server ends at once and writes nothing more. SIGKILL would reach only the first.
    killSignal: 'SIGQUIT',
    ...inFolder(cluster, programs.account),
  });
  return { ...daemon, url, cluster, programs, socket: join(cluster, `.s.PGSQL.${PORT}`) };
}

/** It listens on a socket in `cluster`, which is in a temporary folder unless given. */
export async function startPostgres({ settings = {}, cluster = undefined } = {}) {
  const directory = peerDirectory('postgres');
  cluster ??= join(directory, 'data');
  const programs = await findPrograms(cluster);
  await ensureCluster(cluster, programs);
  return launch(directory, cluster, programs, settings);
}

/** A standby that streams from `port` on loopback. It is a cold copy, so `primary` restarts. */
export async function startStandby(primary, { name, port }) {
  const directory = peerDirectory('standby');
  const cluster = join(directory, 'data');
  await primary.stop();
  cpSync(primary.cluster, cluster, { recursive: true });
  await primary.start();
  rmSync(join(cluster, 'postgresql.auto.conf'));
  writeFileSync(join(cluster, 'standby.signal'), '');
  const { uid, gid } = primary.programs.account;
  if (uid !== undefined) {
    for (const entry of ['.', ...readdirSync(cluster, { recursive: true })]) {
      lchownSync(join(cluster, String(entry)), uid, gid);
    }
  }
  return launch(directory, cluster, primary.programs, {
    primary_conninfo: `host=127.0.0.1 port=${port} user=${SUPERUSER} application_name=${name}`,
    wal_retrieve_retry_interval: '200ms',
  });
}
