// Breaches as the API, the page, the alerts and the commands show them.
import { displayHash, parseDisplayHash } from '../../wire/hash.js';
import type { ProtocolName } from '../common/events.js';
import {
  dismissBreaches,
  listBreaches,
  type BreachFilter,
  type Dismissal,
  type ReportedBreach,
} from '../store/breaches/reports.js';
import type { Db } from '../store/db/database.js';
import { blocksLeft, isNearDeadline } from '../store/breaches/deadline.js';
import type { NodeName } from '../store/db/node-ids.js';
import type { Page } from '../store/db/page.js';
import type { BreachState, Spender } from '../store/db/tables/watch.js';
import { readWatchStatus } from '../store/watch/status.js';
import { formatCount, plural } from '../common/format.js';
import { isId, LookupError, onlyMatch, readPage } from './lookup.js';

export interface BreachReport {
  id: number;
  protocol: ProtocolName;
  /** The session's client key, or the teos user's id. */
  owner: string;
  node: NodeName;
  state: BreachState;
  open: boolean;
  /** The tower has verified a signature by the victim. */
  checked: boolean;
  /** The penalty cannot confirm, since one of its inputs is spent, and to_local is still open. */
  void: boolean;
  dismissed: boolean;
  breach_txid: string;
  breach_height: number | null;
  detected_at: string;
  csv_delay: number | null;
  deadline_height: number | null;
  blocks_left: number | null;
  near_deadline: boolean;
  penalty_txid: string | null;
  amount_sat: number | null;
  fee_sat: number | null;
  /** In sat per 1,000 weight units. */
  fee_rate: number | null;
  sent_at: string | null;
  last_refusal: string | null;
  /** A node has refused the penalty, and none has accepted it. */
  refused: boolean;
  spent_height: number | null;
  settled_txid: string | null;
  settled_by: Spender | null;
  invalid_cause: string | null;
  raw_penalty: string | null;
}

export function describeBreach(row: ReportedBreach, tipHeight: number | null): BreachReport {
  return {
    id: row.id,
    protocol: row.protocol,
    owner: row.owner.toString('hex'),
    node: row.node,
    state: row.state,
    open: row.closed_at === null && row.dismissed_at === null,
    checked: row.is_checked,
    void: row.is_void,
    dismissed: row.dismissed_at !== null,
    breach_txid: displayHash(row.breach_txid),
    breach_height: row.breach_height,
    detected_at: row.detected_at.toISOString(),
    csv_delay: row.csv_delay,
    deadline_height: row.deadline_height,
    blocks_left: blocksLeft(row, tipHeight),
    near_deadline: isNearDeadline(row, tipHeight),
    penalty_txid: row.penalty_txid && displayHash(row.penalty_txid),
    amount_sat: row.amount,
    fee_sat: row.fee,
    fee_rate: row.fee_rate,
    sent_at: row.sent_at?.toISOString() ?? null,
    last_refusal: row.last_refusal,
    // Peers refuse nothing: what is noted of them is only that they were given it.
    refused: row.state === 'detected' && row.last_refusal !== null && row.last_refusal_kind !== 'relayed',
    spent_height: row.spent_height,
    settled_txid: row.settled_txid && displayHash(row.settled_txid),
    settled_by: row.settled_by,
    invalid_cause: row.cause,
    raw_penalty: row.penalty?.toString('hex') ?? null,
  };
}

const SETTLED_BY = {
  victim: 'another transaction has punished it',
  cheater: 'the cheater has swept the funds',
  unknown: 'another transaction has spent its outputs',
};

const COME_ONLINE = 'To claim the funds, bring the node online';

/** Where the breach stands, as a clause. */
export function explainBreach(breach: BreachReport): string {
  const block = breach.spent_height === null ? '' : ` in block ${formatCount(breach.spent_height)}`;
  const settled =
    breach.breach_height === null && breach.settled_txid !== null
      ? `the breach was reorganised away, and another transaction closed the channel${block}`
      : `${SETTLED_BY[breach.settled_by ?? 'unknown']}${block}`;
  if (breach.state === 'invalid') {
    const sequel = breach.settled_by === null ? COME_ONLINE : `Since then, ${settled}`;
    return `the backup gives no valid penalty: ${breach.invalid_cause ?? 'no cause known'}. ${sequel}`;
  }
  if (breach.void)
    return `the penalty is void, since another transaction has spent one of its inputs, and to_local is still open. ${COME_ONLINE}`;
  if (breach.state === 'settled') return settled;
  const penalty = breach.checked ? 'the penalty' : 'the penalty, which the tower could not check,';
  if (breach.state === 'final') return `${penalty} confirmed${block} and is final`;
  if (breach.state === 'confirmed') return `${penalty} confirmed${block}`;
  if (breach.dismissed && !breach.checked) return 'dismissed; the penalty is no longer sent';
  if (breach.breach_height === null)
    return 'the breach is not on the chain at present; the penalty is kept ready';
  // Peers refuse nothing, and what is noted of them begins with their source's name.
  if (breach.last_refusal?.startsWith('p2p ')) return `${penalty} is being offered: ${breach.last_refusal}`;
  if (breach.last_refusal !== null)
    return `${penalty} was refused, and is tried again: ${breach.last_refusal}`;
  return breach.state === 'sent'
    ? `${penalty} is sent and waits for a block`
    : `${penalty} is about to be sent`;
}

/** The tower alone will not save the funds, or has not. */
export function isAlarming(breach: BreachReport): boolean {
  const { state, near_deadline, refused, breach_height, settled_by } = breach;
  if (near_deadline || breach.void || settled_by === 'cheater') return true;
  return state === 'invalid' || (refused && breach_height !== null);
}

export function formatCountdown({ blocks_left: left }: BreachReport): string | null {
  if (left === null) return null;
  return left === 0 ? 'deadline reached' : `${plural(left, 'block')} left`;
}

export async function reportBreaches(
  db: Db,
  page: Page,
  filter: BreachFilter = {},
): Promise<{ breaches: BreachReport[]; next: number | null }> {
  const { tipHeight } = await readWatchStatus(db);
  const { rows, next } = await readPage(page, (each) => listBreaches(db, each, filter));
  return { breaches: rows.map((row) => describeBreach(row, tipHeight)), next };
}

async function findRecords(db: Db, name: string): Promise<BreachReport[]> {
  if (!isId(name) && !/^([0-9a-f]{2}){8,32}$/i.test(name)) {
    throw new LookupError(
      400,
      `${JSON.stringify(name)} names no breach: give its id, or a txid or its first 16 digits`,
    );
  }
  const filter = isId(name) ? { id: Number(name) } : { txidEnd: Buffer.from(name, 'hex').reverse() };
  return (await reportBreaches(db, { limit: 10 }, filter)).breaches;
}

/** `name` is an id, or the txid of the breach or of its penalty, or the start of one. */
export async function findBreach(db: Db, name: string): Promise<BreachReport> {
  return onlyMatch('breach', name, await findRecords(db, name));
}

/** The breach's txid names all of its records. */
export async function dismissBreach(db: Db, name: string): Promise<Dismissal & { breach_txid: string }> {
  const found = await findRecords(db, name);
  const isWhole = !isId(name) && found.every(({ breach_txid }) => breach_txid.startsWith(name.toLowerCase()));
  const { id, breach_txid } = onlyMatch('breach', name, isWhole ? found.slice(0, 1) : found);
  return {
    breach_txid,
    ...(await dismissBreaches(db, parseDisplayHash(breach_txid), isWhole ? undefined : id)),
  };
}
