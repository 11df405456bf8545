// Imports the tower of an lnd that keeps its data in Postgres.
import { hasCode, messageOf, OperatorError } from '../common/errors.js';
import type { Logger } from '../common/log.js';
import { openPostgresBuckets } from '../readers/postgres-buckets.js';
import { changed, SourceError } from '../readers/source-error.js';
import { NOT_ALLOWED, withForeignDatabase } from '../store/db/foreign.js';
import { TOWER_TABLE, type LndSource } from './lnd.js';

// Postgres does not show what another role's connections do, and lnd stays connected with its tower off.
const OTHER_CLIENTS = `
  select from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()
    and usesysid is not null and application_name <> 'bartizan' limit 1`;
const STILL_CONNECTED =
  'another program is connected to that database. If it is lnd with its tower on, stop it and import again';

export { isPostgresUrl } from '../store/db/foreign.js';

/** No error repeats the URL, which may hold a password. */
function refusal(cause: unknown): OperatorError {
  const reason = cause instanceof SourceError ? `the database ${cause.predicate}` : messageOf(cause);
  const advice = hasCode(cause, NOT_ALLOWED)
    ? `. Give lnd's own role, or one that may select from ${TOWER_TABLE}`
    : '';
  return new OperatorError(`cannot import from lnd's Postgres: ${reason}${advice}. Nothing was imported`, {
    cause,
  });
}

export function withLndPostgres<Result>(
  url: string,
  log: Logger,
  work: (source: LndSource) => Promise<Result>,
): Promise<Result> {
  return withForeignDatabase({ url, log, refusal }, async (connect) => {
    const query = await connect();
    const warnings = (await query(OTHER_CLIENTS)).length > 0 ? [STILL_CONNECTED] : [];
    const buckets = await openPostgresBuckets(query, TOWER_TABLE);
    const requireStill = async (): Promise<void> => {
      if (await buckets.hasChanged(await connect())) throw changed();
    };
    return work({ buckets, paths: [], warnings, requireStill });
  }).catch((error: unknown) => {
    throw error instanceof SourceError ? refusal(error) : error;
  });
}
