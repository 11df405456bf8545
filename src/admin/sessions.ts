// Sessions as the API, the page and the commands show them.
import { describeBlobType } from '../../wire/blob.js';
import { describeCode } from '../../wire/messages.js';
import type { Db } from '../store/db/database.js';
import { readInvites } from '../store/tower/invites.js';
import { matchName } from '../store/tower/node-settings.js';
import { listSessions, type SessionFilter, type SessionRow } from '../store/lnd/session-reports.js';
import type { Page } from '../store/db/page.js';
import { formatCount } from '../common/format.js';
import { isId, LookupError, onlyMatch, readPage } from './lookup.js';

export interface SessionReport {
  id: number;
  client_key: string;
  invite: string | null;
  /** The kind of channel, or `adopted` when the session's terms are not known. */
  type: string;
  blob_type: number | null;
  /** In sat per 1,000 weight units. */
  sweep_fee_rate: number | null;
  last_applied: number;
  max_updates: number;
  updates: number;
  bytes: number;
  created_at: string;
  last_used_at: string | null;
  last_refusal: { code: number; meaning: string; at: string } | null;
  adopted: boolean;
  stuck: boolean;
  unguarded: { first_seq: number; last_seq: number }[];
}

function describe(row: SessionRow): SessionReport {
  const { last_refusal_code: code, last_refusal_at: refusedAt } = row;
  return {
    id: row.id,
    client_key: row.client_key.toString('hex'),
    invite: row.invite,
    type: row.blob_type === null ? 'adopted' : describeBlobType(row.blob_type),
    blob_type: row.blob_type,
    sweep_fee_rate: row.sweep_fee_rate,
    last_applied: row.last_applied,
    max_updates: row.max_updates,
    updates: row.update_count,
    bytes: row.bytes,
    created_at: row.created_at.toISOString(),
    last_used_at: row.last_used_at?.toISOString() ?? null,
    last_refusal:
      code === null || refusedAt === null
        ? null
        : { code, meaning: describeCode(code), at: refusedAt.toISOString() },
    adopted: row.blob_type === null,
    stuck: row.stuck,
    unguarded: row.gaps,
  };
}

export function formatFill({ last_applied, max_updates }: SessionReport): string {
  return `${formatCount(last_applied)} / ${formatCount(max_updates)}`;
}

export async function reportSessions(
  db: Db,
  page: Page,
  filter: SessionFilter = {},
): Promise<{ sessions: SessionReport[]; next: number | null }> {
  const invite =
    filter.invite === undefined ? undefined : matchName(await readInvites(db), filter.invite)?.name;
  // A misspelt name must not look like an invite that has no sessions.
  if (filter.invite !== undefined && invite === undefined)
    throw new LookupError(400, `there is no invite named ${JSON.stringify(filter.invite)}`);
  const { rows, next } = await readPage(page, (each) => listSessions(db, each, { ...filter, invite }));
  return { sessions: rows.map(describe), next };
}

/** `name` is an id, or a client key or its start. Keys begin with 0 and ids do not. */
export async function findSession(db: Db, name: string): Promise<SessionReport> {
  if (!isId(name) && !/^[0-9a-f]{8,66}$/i.test(name)) {
    throw new LookupError(
      400,
      `${JSON.stringify(name)} names no session: give its id, or 8 or more hex digits of its client key`,
    );
  }
  const filter = isId(name) ? { id: Number(name) } : { keyPrefix: name.toLowerCase() };
  return describe(onlyMatch('session', name, await listSessions(db, { limit: 10 }, filter)));
}
