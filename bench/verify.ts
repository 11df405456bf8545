// `npx tsx bench/verify.ts`, after a build: time and peak memory of verifying a large node. Every state has its own
// txid and a signed penalty, so making a million takes some minutes; `--keep` saves them for the next run.
import { once } from 'node:events';
import {
  createWriteStream,
  existsSync,
  mkdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { program } from 'commander';
import sqlite from 'node-sqlite3-wasm';
import { pino } from 'pino';
import { connectStore } from '../src/store/db/database.js';
import { prepareDatabase } from '../src/store/db/migrate.js';
import { startEmbeddedPostgres } from '../src/store/embedded/postgres.js';
import { CHANNEL_TABLE } from '../src/verify/source.js';
import { boltFile } from '../test/readers/bolt-file.js';
import { fillSqlite } from '../test/readers/sql-tables.js';
import { spawnCli } from '../test/support/command.js';
import { peerDirectory } from '../test/support/peers/daemon.js';
import { MadeChannel, nodeBuckets } from '../test/verify/channel-db.js';
import { storeBackups } from '../test/verify/stored-backups.js';
import { USUAL_SESSION } from './bulk-load.js';
import { round, timed, withDatabase } from './measure.js';

// The peak in `resourceUsage` starts from that of the parent, which has made the data.
const REPORT_USE = `import { readFileSync } from 'node:fs';
  const peak = () => Number(/VmHWM:\\s*(\\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]);
  process.on('exit', () => console.error('used', JSON.stringify({ ...process.resourceUsage(), maxRSS: peak() })));`;
const CHANNELS = 100;
const BLOB_TYPES = [2, 6, 6, 6, 6, 6, 6, 6, 10, 26];
// bbolt splits a full page in halves, and a log is only ever added to.
const ENTRIES_A_PAGE = 16;
const TICKS_A_SECOND = 100;

const { states, keep, allSignatures } = program
  .option('--states <count>', 'revoked states, in 100 channels', Number, 1_000_000)
  .option('--keep <folder>', 'make the data there, or use what is there')
  .option('--all-signatures', 'measure that too')
  .parse()
  .opts();
const folder = keep ?? peerDirectory('bench');
const [bolt, sqliteFile, hints, answer] = ['channel.db', 'channel.sqlite', 'hints', 'answer'].map((name) =>
  join(folder, name),
);
const log = pino({ level: 'error' });

/** Every other state has an HTLC. */
const balances = (height) => ({ peers: (1000 * height) % 900_000, htlcs: height % 2 ? [5000] : [] });

/** Channels take turns on a real node, so a log's rows lie all over the table. */
function interleave(rows) {
  const isState = ([, , key, value]) => value && key.length === 8;
  const logged = rows.filter(isState).sort((a, b) => a[2].compare(b[2]));
  return [
    ...rows.filter((row) => !isState(row)),
    ...logged.map(([, ...rest], place) => [rows.length + place + 1, ...rest]),
  ];
}

/** The same goes for the tower's rows. */
async function makeData(url) {
  const store = connectStore({ url, allowFsyncOff: false, log });
  await prepareDatabase(store.db, 'regtest').finally(() => store.close());
  const revoked = Math.ceil(states / CHANNELS);
  // Shared keys are quicker to make. The command derives each channel's anew.
  const keysOf = new MadeChannel('keys');
  const channels = Array.from(
    { length: CHANNELS },
    (_, index) =>
      new MadeChannel(index, {
        blobType: BLOB_TYPES[index % BLOB_TYPES.length],
        revoked,
        balances,
        keysOf,
        log: [],
      }),
  );
  await withDatabase(url, async (client) => {
    const query = async (statement, values) => (await client.query(statement, values)).rows;
    const waiting = Object.fromEntries(BLOB_TYPES.map((type) => [type, []]));
    for (let height = 0; height < revoked; height++) {
      const keys = keysOf.keys(height);
      for (const channel of channels) {
        const [state, { blobType }] = [channel.make(height, keys), channel];
        channel.log.push(channel.logEntry(state).toString('latin1'));
        if (waiting[blobType].push(channel.backup(state)) === USUAL_SESSION)
          await storeBackups(query, waiting[blobType].splice(0), { blobType });
      }
    }
    for (const [type, backups] of Object.entries(waiting))
      if (backups.length > 0) await storeBackups(query, backups, { blobType: Number(type) });
    await query('vacuum (freeze, analyze)');
  });
  const root = Object.entries(
    nodeBuckets(channels, (channel) =>
      channel.buckets(channel.log.map((entry) => Buffer.from(entry, 'latin1'))),
    ),
  );
  const db = new sqlite.Database(sqliteFile);
  fillSqlite(db, root, CHANNEL_TABLE, interleave);
  db.close();
  writeFileSync(bolt, boltFile(root, { fanOut: ENTRIES_A_PAGE }));
}

/** CPU seconds of the connections that have ended. Linux only. */
function postgresSeconds() {
  const [pid] = readFileSync(join(folder, 'postgres/postmaster.pid'), 'utf8').split('\n');
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[13]) + Number(fields[14])) / TICKS_A_SECOND;
}

/** Without `outFile` it must find every state guarded. */
async function measure(url, step, args, outFile = undefined) {
  const flags = [
    '--network',
    'regtest',
    '--datadir',
    folder,
    '--database-url',
    url,
    '--bitcoind.rpccookie',
    join(folder, 'none'),
  ];
  const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(REPORT_USE)}` };
  const before = postgresSeconds();
  const child = spawnCli(['verify', ...args, ...flags, ...(outFile ? [] : ['--json'])], env);
  const output = outFile ? pipeline(child.stdout, createWriteStream(outFile)) : text(child.stdout);
  const ending = Promise.all([output, text(child.stderr), once(child, 'close')]);
  const seconds = await timed(() => ending);
  const [stdout, stderr, [code]] = await ending;
  const report = outFile ? {} : JSON.parse(stdout || '{}');
  if (code !== 0 || (!outFile && !(report.guarded >= states))) throw new Error(`${step} failed:\n${stderr}`);
  const { userCPUTime, systemCPUTime, maxRSS } = JSON.parse(/^used (.*)$/m.exec(stderr)[1]);
  await withDatabase(url, (client) => client.query('select pg_sleep(0.5)'));
  return {
    step,
    seconds: round(seconds, 1),
    'CPU seconds': round((userCPUTime + systemCPUTime) / 1e6, 1),
    "Postgres's": round(postgresSeconds() - before, 1),
    'peak MB': Math.round((maxRSS * 1024) / 1e6),
    'penalties built': report.signatures_checked ?? 0,
  };
}

mkdirSync(folder, { recursive: true });
const postgres = await startEmbeddedPostgres(join(folder, 'postgres'), log);
try {
  const { url } = postgres;
  if (!existsSync(bolt)) await makeData(url);
  const direct = (path, ...flags) => ['lnd', path, ...flags];
  console.table([
    await measure(url, 'lnd, bbolt', direct(bolt)),
    await measure(url, 'lnd, SQLite', direct(sqliteFile)),
    await measure(url, 'export', ['export', bolt], hints),
    await measure(url, 'answer', [hints], answer),
    await measure(url, 'report', ['report', bolt, answer]),
    ...(allSignatures ? [await measure(url, 'all signatures', direct(bolt, '--all-signatures'))] : []),
  ]);
  const sizes = [bolt, sqliteFile, hints, answer].map(
    (path) => `${path.slice(folder.length + 1)} ${Math.round(statSync(path).size / 1e6)} MB`,
  );
  console.log(sizes.join(', '));
} finally {
  await postgres.stop();
  if (!keep) rmSync(folder, { recursive: true });
}
