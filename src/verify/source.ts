// Finds and opens a node's channel database, on whichever backend.
import { existsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { NETWORKS, type Network } from '../../wire/networks.js';
import { hasCode, messageOf, OperatorError } from '../common/errors.js';
import { formatAge } from '../common/format.js';
import type { Logger } from '../common/log.js';
import { openBucketFile } from '../readers/bucket-file.js';
import type { Bucket } from '../readers/buckets.js';
import { LiveFile } from '../readers/live-file.js';
import { openPostgresBuckets } from '../readers/postgres-buckets.js';
import { SourceError } from '../readers/source-error.js';
import { lndPaths, locate, nameWithoutSecrets, type SourceFile } from '../readers/source-file.js';
import { listSqliteTables } from '../readers/sqlite-buckets.js';
import { isPostgresUrl, NOT_ALLOWED, withForeignDatabase } from '../store/db/foreign.js';
import { listChannels, movedAway, type ChannelDb, type NodeChannels } from './channels.js';

export interface LndNode extends NodeChannels {
  db: ChannelDb;
  /** lnd has written lately, so a backup may still be on its way. */
  isActive: boolean;
}

export const CHANNEL_TABLE = 'channeldb_kv';
/** A commitment with all its 966 HTLCs takes 1.4 MB, or more with custom records, and a bbolt node has several. */
export const MAX_RECORD_BYTES = 2 ** 26;

const ACTIVE_MS = 120_000;
const STALE_MS = 24 * 3_600_000;
const OWN_TABLES = `select relname as name from pg_class where relkind in ('r', 'p') and pg_table_is_visible(oid)
  and relnamespace <> 'pg_catalog'::regnamespace`;

function usualPaths(network: Network): string[] {
  return lndPaths(['data', 'graph', network], 'channel');
}

function locateFile(given: string, likely: Network): string {
  const isFolder = statSync(given, { throwIfNoEntry: false })?.isDirectory() === true;
  const hasFile = (network: Network): boolean =>
    isFolder && usualPaths(network).some((path) => existsSync(join(given, path)));
  const found = hasFile(likely) ? [likely] : NETWORKS.filter(hasFile);
  if (found.length > 1) throw new OperatorError(`it has data of ${found.join(' and ')}: give --network`);
  return locate(given, usualPaths(found[0] ?? likely));
}

/** lnd is moving its data to tables of their own, and leaves the old buckets empty or stale. */
function requireNoChannelTable(tables: string[]): void {
  const own = tables.filter((name) => !/^graph_|_kv$/.test(name));
  const table = own.find((name) => /(^|_)chan|revo[ck]|commitment/.test(name));
  if (table !== undefined) throw movedAway(`lnd has a table ${table}`);
}

function refusal(subject: string, cause: unknown): OperatorError {
  const isDatabase = subject.endsWith('Postgres');
  const reason =
    cause instanceof SourceError && isDatabase ? `the database ${cause.predicate}` : messageOf(cause);
  const advice = hasCode(cause, NOT_ALLOWED)
    ? `. Give lnd's own role, or one that may select from ${CHANNEL_TABLE}`
    : hasCode(cause, 'EACCES')
      ? '. Run this as the user that lnd runs as'
      : '';
  return new OperatorError(`cannot read ${subject}: ${reason}${advice}. Nothing was verified`, { cause });
}

type Work<Result> = (node: LndNode) => Promise<Result>;

async function readOnce<Result>(path: string, viewOf: (file: SourceFile) => Result): Promise<Result> {
  const file = new LiveFile(path, viewOf);
  return file.read((view) => Promise.resolve(view)).finally(() => file.close());
}

async function withFile<Result>(given: string, likely: Network, work: Work<Result>): Promise<Result> {
  let file: LiveFile<Bucket> | undefined;
  let node: LndNode | undefined;
  let name = nameWithoutSecrets(given);
  try {
    const path = (name = locateFile(given, likely));
    const { own, log } = await readOnce(path, ({ writtenAt }) => writtenAt);
    const tablesPath = join(dirname(path), 'lnd.sqlite');
    if (path.endsWith('.sqlite') && statSync(tablesPath, { throwIfNoEntry: false })?.size)
      requireNoChannelTable(await readOnce(tablesPath, listSqliteTables));

    file = new LiveFile(path, (source) => openBucketFile(source, CHANNEL_TABLE, MAX_RECORD_BYTES).root);
    const writtenAt = Math.max(own, log);
    node = { ...(await listChannels(file)), db: file, isActive: Date.now() - writtenAt < ACTIVE_MS };
    if (Date.now() - writtenAt > STALE_MS) {
      const age = formatAge(new Date(writtenAt).toISOString());
      node.warnings.push(
        `lnd last wrote to this file ${age}. If it is an old copy, later states are not in it`,
      );
    }
    return await work(node);
  } catch (error) {
    throw !node || error instanceof SourceError ? refusal(name, error) : error;
  } finally {
    file?.close();
  }
}

/** No error repeats the URL, which may hold a password. */
function withPostgres<Result>(url: string, log: Logger, work: Work<Result>): Promise<Result> {
  const refuse = (cause: unknown): OperatorError => refusal("lnd's Postgres", cause);
  return withForeignDatabase({ url, log, refusal: refuse }, async (connect) => {
    const query = await connect();
    const db: ChannelDb = {
      // A snapshot for each read: one that lasted for minutes would keep lnd's tables from being vacuumed.
      async read(look) {
        try {
          return await look((await openPostgresBuckets(query, CHANNEL_TABLE, MAX_RECORD_BYTES)).root, 0);
        } finally {
          await query('rollback');
        }
      },
    };
    const channels = await listChannels(db);
    requireNoChannelTable((await query<{ name: string }>(OWN_TABLES)).map(({ name }) => name));
    return work({ ...channels, db, isActive: true });
  }).catch((error: unknown) => {
    throw error instanceof SourceError ? refuse(error) : error;
  });
}

/** `given` is a file, a folder above it or a Postgres URL. In a folder, the `likely` network is looked for first. */
export function withLndNode<Result>(
  { given, likely, log }: { given: string; likely: Network; log: Logger },
  work: Work<Result>,
): Promise<Result> {
  return isPostgresUrl(given) ? withPostgres(given, log, work) : withFile(given, likely, work);
}
