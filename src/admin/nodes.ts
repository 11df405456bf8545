// Each node that backs up here, as the status, the page, the metrics and the commands show it.
import { describeCode } from '../../wire/messages.js';
import type { Db } from '../store/db/database.js';
import { defaultName, inviteOf, OWN_NODE } from '../store/db/node-ids.js';
import { isTeosServed } from '../store/teos/presence.js';
import {
  DEFAULT_MAX_SILENCE_MS,
  readNodeCensus,
  type NodeFacts,
  type StoredRefusal,
} from '../store/tower/node-facts.js';
import { NEARLY_FULL } from '../store/tower/usage.js';

export type RefusalCause = StoredRefusal['cause'] | 'teos-off';

export const NODE_STATES = ['ok', 'unused', 'near-quota', 'silent', 'refused', 'revoked'] as const;

export interface NodeStanding {
  id: string;
  name: string;
  kind: 'own' | 'invite' | 'teos';
  /** The last of `NODE_STATES` that applies. */
  state: (typeof NODE_STATES)[number];
  last_backup_at: string | null;
  backups: number;
  sessions: number;
  teos_user_id: string | null;
  bytes: number;
  max_bytes: number | null;
  near_quota: boolean;
  refused: boolean;
  /** `at` is null where the node cannot even ask. */
  refusal: { cause: RefusalCause; reason: string; at: string | null } | null;
  silent: boolean;
  /** What the silence is counted from. Null while no backup is expected. */
  quiet_since: string | null;
  /** Null when any silence is allowed. */
  max_silence_seconds: number | null;
  has_alert_url: boolean;
  revoked_at: string | null;
}

export interface Roll {
  nodes: NodeStanding[];
  /** teos users beyond the list, and how many of those are refused or silent. */
  unlisted: { nodes: number; troubled: number };
}

const REASONS: Record<RefusalCause, string> = {
  quota: 'its quota is used up',
  'tower-full': "the tower's --max-bytes is reached",
  'max-sessions': "it needs a new session, and the tower's --max-sessions is reached",
  'sessions-per-minute': 'it opens more sessions than --sessions-per-minute allows',
  retiring: 'the tower is retiring, and takes no new session or user',
  terms: 'the tower does not take the terms of its sessions',
  protocol: 'its updates do not fit their session',
  stuck: 'it is ahead of the tower, as after a restore',
  revoked: 'its invite is revoked',
  'not-allowed': 'neither --teos-allow-user nor an invite admits it',
  subscription: 'its teos subscription has ended or has no slots left',
  'teos-off': 'the teos listener is off',
};

function refusalOf(facts: NodeFacts, isTeosOff: boolean): NodeStanding['refusal'] {
  const { refusals, bytes, max_bytes, revoked_at } = facts;
  if (isTeosOff && facts.needs_teos && !revoked_at)
    return { cause: 'teos-off', reason: REASONS['teos-off'], at: null };
  const standing = refusals.filter(
    ({ cause, wanted_bytes }) => cause !== 'quota' || bytes + (wanted_bytes ?? 0) > (max_bytes ?? Infinity),
  );
  // What keeps a stuck session from being healed says more than that it is stuck.
  const found = standing.find(({ cause }) => cause !== 'stuck') ?? standing[0];
  if (!found) return null;
  const { cause, code, last_at } = found;
  const detail = code !== null && ['terms', 'protocol'].includes(cause) ? ` (${describeCode(code)})` : '';
  return { cause, reason: REASONS[cause] + detail, at: new Date(last_at).toISOString() };
}

/** An owner may only host guests, and a stranger may register and leave. An invite is made to be used. */
function quietSince(facts: NodeFacts, kind: NodeStanding['kind']): Date | null {
  const { last_backup_at, first_seen_at, created_at, backups, name, max_silence_ms, needs_teos } = facts;
  const isChosen = kind === 'invite' || name !== null || max_silence_ms !== null;
  if (kind === 'teos' && !isChosen && !(needs_teos && backups > 0)) return null;
  return last_backup_at ?? first_seen_at ?? (isChosen ? created_at : null);
}

function describeNode(facts: NodeFacts, now: Date, isTeosOff: boolean): NodeStanding {
  const { id, bytes, max_bytes, backups, last_backup_at, revoked_at } = facts;
  const kind = id === OWN_NODE ? 'own' : inviteOf(id) === undefined ? 'teos' : 'invite';
  const refusal = refusalOf(facts, isTeosOff);
  const allowedMs = facts.max_silence_ms ?? DEFAULT_MAX_SILENCE_MS;
  const since = revoked_at ? null : quietSince(facts, kind);
  const applies: Record<NodeStanding['state'], boolean> = {
    ok: true,
    unused: backups === 0 && !last_backup_at,
    'near-quota': !revoked_at && max_bytes !== null && bytes >= NEARLY_FULL * max_bytes,
    silent: !refusal && since !== null && allowedMs > 0 && now.getTime() - since.getTime() > allowedMs,
    refused: refusal !== null,
    revoked: revoked_at !== null,
  };
  return {
    id,
    name: facts.name ?? defaultName(id),
    kind,
    state: NODE_STATES.findLast((state) => applies[state]) ?? 'ok',
    last_backup_at: last_backup_at?.toISOString() ?? null,
    backups,
    sessions: facts.sessions,
    teos_user_id: facts.teos_user_id?.toString('hex') ?? null,
    bytes,
    max_bytes,
    near_quota: applies['near-quota'],
    refused: applies.refused,
    refusal,
    silent: applies.silent,
    quiet_since: since?.toISOString() ?? null,
    max_silence_seconds: allowedMs === 0 ? null : allowedMs / 1000,
    has_alert_url: facts.has_alert_url,
    revoked_at: revoked_at?.toISOString() ?? null,
  };
}

/** Where no tower runs, every listener is off, and that is no news of any one node. */
export async function readRoll(
  db: Db,
  isRunning: boolean,
  alsoUser?: Buffer,
): Promise<Roll & { rowsRead: number }> {
  const { nodes, unlisted, unlistedTroubled, rowsRead, at } = await readNodeCensus(db, alsoUser);
  const isTeosOff = isRunning && nodes.some(({ needs_teos }) => needs_teos) && !(await isTeosServed(db));
  return {
    nodes: nodes.map((facts) => describeNode(facts, at, isTeosOff)),
    unlisted: { nodes: unlisted, troubled: isTeosOff ? unlisted : unlistedTroubled },
    rowsRead,
  };
}
