// Postgres as a host offers it: on a TCP port, with passwords and TLS. And PgBouncer, to stand before it.
import { execFileSync } from 'node:child_process';
import { appendFileSync, chmodSync, cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { ensureCluster, inFolder, SUPERUSER } from '../../../src/store/embedded/cluster.js';
import { findPrograms } from '../../../src/store/embedded/programs.js';
import { freePort, peerDirectory, startDaemon } from './daemon.js';
import { programPath } from './programs.js';

/** A self-signed certificate, as FOLDER/NAME.crt and FOLDER/NAME.key. */
export function makeCertificate(folder, name, commonName, ...more) {
  const [cert, key] = [join(folder, `${name}.crt`), join(folder, `${name}.key`)];
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'.split(' ');
  execFileSync('openssl', [...request, '-subj', `/CN=${commonName}`, '-out', cert, '-keyout', key, ...more], {
    stdio: 'pipe',
  });
  return { cert, key };
}

async function run(config, text) {
  const client = new pg.Client(config).on('error', () => undefined);
  await client.connect();
  return client.query(text).finally(() => client.end());
}

async function launch(directory, cluster, settings) {
  const programs = await findPrograms(cluster);
  const port = await freePort();
  const all = { listen_addresses: '127.0.0.1', port, unix_socket_directories: '.', ...settings };
  const lines = Object.entries(all).map(([name, value]) => `${name} = '${value}'\n`);
  appendFileSync(join(cluster, 'postgresql.conf'), lines.join(''));
  // It also gives the new files to the account of Postgres.
  await ensureCluster(cluster, programs);
  const admin = (text, database = 'postgres') =>
    run({ host: cluster, port, user: SUPERUSER, database }, text);
  const daemon = await startDaemon({
    path: join(programs.bin, 'postgres'),
    args: [],
    directory,
    isReady: () => admin('select'),
    stopSignal: 'SIGINT',
    killSignal: 'SIGQUIT',
    ...inFolder(cluster, programs.account),
  });
  return { ...daemon, cluster, port, admin };
}

/** `rules` are lines of pg_hba.conf. `files` are copied into its folder, for `settings` to name. */
export async function startManagedPostgres({ rules, settings = {}, files = {} }) {
  const directory = peerDirectory('managed');
  const cluster = join(directory, 'data');
  await ensureCluster(cluster, await findPrograms(cluster));
  writeFileSync(join(cluster, 'pg_hba.conf'), ['local all all trust', ...rules, ''].join('\n'));
  for (const [name, path] of Object.entries(files)) cpSync(path, join(cluster, name));
  return launch(directory, cluster, settings);
}

/** A cold copy in standby mode and without TLS, which follows nobody. */
export async function startFrozenStandby(primary) {
  const directory = peerDirectory('standby');
  const cluster = join(directory, 'data');
  await primary.stop();
  cpSync(primary.cluster, cluster, { recursive: true });
  await primary.start();
  writeFileSync(join(cluster, 'standby.signal'), '');
  return launch(directory, cluster, { ssl: 'off' });
}

/** A pooler before the database of `url`, which is on a port and wants no password. */
export async function startPgBouncer(url, settings) {
  const directory = peerDirectory('pgbouncer');
  chmodSync(directory, 0o755);
  const { port: serverPort, username, pathname } = new URL(url);
  const port = await freePort();
  const file = join(directory, 'pgbouncer.ini');
  const write = (more) => {
    const all = {
      listen_addr: '127.0.0.1',
      listen_port: port,
      unix_socket_dir: '',
      auth_type: 'any',
      ...more,
    };
    const lines = Object.entries(all).map(([name, value]) => `${name} = ${value}`);
    const target = `* = host=127.0.0.1 port=${serverPort} user=${username}`;
    writeFileSync(file, ['[databases]', target, '[pgbouncer]', ...lines, ''].join('\n'), { mode: 0o644 });
  };
  write(settings);
  const pooledUrl = `postgres://${username}@127.0.0.1:${port}${pathname}`;
  const daemon = await startDaemon({
    path: programPath('pgbouncer'),
    args: [...(process.getuid() === 0 ? ['--user=nobody'] : []), file],
    directory,
    isReady: () => run(pooledUrl, 'select'),
  });
  const reload = (changed) => {
    write(changed);
    process.kill(daemon.pid(), 'SIGHUP');
  };
  return { ...daemon, url: pooledUrl, reload };
}
