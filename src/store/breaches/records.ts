// Putting breaches on record, from an opened blob or from another tower.
import { sql, type Insertable } from 'kysely';
import { sha256 } from '../../../wire/hash.js';
import { checkPenalty, penaltyFee, spentIndexes } from '../../../wire/penalty-check.js';
import { totalValue, transactionWeight, type Transaction } from '../../../wire/transaction.js';
import type { ProtocolName } from '../../common/events.js';
import { storable } from '../../common/text.js';
import { watchOutputs } from './outputs.js';
import { recordTransactions } from './transactions.js';
import type { Db } from '../db/database.js';
import { TEOS_PARTY, type BlobOutcome } from '../protocol.js';
import type { BreachRow, WatchTables } from '../db/tables/watch.js';

export const CHANGE_COLUMNS = [
  'id',
  'protocol',
  'breach_txid',
  'breach_height',
  'state',
  'cause',
  'penalty_txid',
  'settled_by',
  'is_void',
] as const;
export type BreachChange = Pick<BreachRow, (typeof CHANGE_COLUMNS)[number]>;

/** Whose blob it was. */
export type Origin = Pick<BreachRow, 'protocol' | 'party' | 'owner' | 'hint' | 'breach_txid'>;

export type Terms = Pick<BreachRow, 'state' | 'is_checked' | 'inputs'> &
  Omit<Insertable<WatchTables['breaches']>, keyof Origin>;

export interface NewRecord {
  origin: Origin;
  terms: Terms;
  /** The breach's outputs may have been spent unseen from this block on. */
  searchFrom: number | null;
}

/** A teos user can replace a blob any number of times, and a record is no part of its quota. */
const RECORDS_PER_OWNER = 8;

export function invalidTerms(cause: string): Terms {
  return { state: 'invalid', is_checked: false, inputs: [], cause: storable(cause), closed_at: new Date() };
}

export function termsOf(outcome: BlobOutcome, breach: Transaction): Terms {
  const { toLocal } = outcome;
  const known = {
    penalty_hash: outcome.penalty && sha256(outcome.penalty.raw),
    to_local: toLocal?.index,
    csv_delay: toLocal?.csvDelay,
  };
  if ('invalid' in outcome) {
    // With no penalty to send, to_local is still followed: the victim can claim it until its deadline.
    const followed = toLocal && { inputs: [toLocal.index], closed_at: null };
    return { ...invalidTerms(outcome.invalid), ...known, ...followed };
  }
  const { penalty } = outcome;
  const fee = penaltyFee(penalty, breach);
  return {
    ...known,
    state: 'detected',
    is_checked: outcome.isChecked,
    penalty: penalty.raw,
    penalty_txid: penalty.txid,
    inputs: spentIndexes(penalty, breach.txid),
    amount: Number(totalValue(penalty.outputs)),
    fee: fee === undefined ? null : Number(fee),
    fee_rate: fee === undefined ? null : Math.round((1000 * Number(fee)) / transactionWeight(penalty)),
  };
}

/** Call it in a transaction. Returns the rows that are new: recording a blob again changes nothing. */
export async function recordBreaches(db: Db, records: NewRecord[]): Promise<BreachChange[]> {
  const distinct = new Map(
    records.map(({ origin, terms }) => [
      Buffer.concat([
        origin.owner,
        origin.hint,
        origin.breach_txid,
        terms.penalty_hash ?? Buffer.of(),
      ]).toString('latin1'),
      { ...origin, ...terms },
    ]),
  );
  const rows = [...distinct.values()];
  if (rows.length === 0) return [];
  const types = {
    protocol: 'text',
    party: 'integer',
    owner: 'bytea',
    hint: 'bytea',
    breach_txid: 'bytea',
    state: 'text',
    is_checked: 'boolean',
    cause: 'text',
    penalty: 'bytea',
    penalty_txid: 'bytea',
    penalty_hash: 'bytea',
    amount: 'bigint',
    fee: 'bigint',
    fee_rate: 'bigint',
    to_local: 'integer',
    csv_delay: 'bigint',
    closed_at: 'timestamptz',
  } as const;
  const names = Object.keys(types) as (keyof typeof types)[];
  const columns = sql.raw(names.join(', '));
  const arrays = names.map((name) => sql`${rows.map((row) => row[name])}::${sql.raw(types[name])}[]`);
  const { rows: added } = await sql<BreachChange & { inputs: number[] }>`
    with added as (
      insert into breaches (${columns}, inputs, breach_height)
      select ${columns}, inputs::integer[], (select height from breach_transactions where txid = breach_txid)
      from unnest(${sql.join(arrays)}, ${rows.map(({ inputs }) => `{${inputs.join()}}`)}::text[])
        as given (${columns}, inputs)
      where ${RECORDS_PER_OWNER} > (
        select count(*) filter (where party is not null and is_checked = given.is_checked) from breaches
        where (protocol, owner, hint) = (given.protocol, given.owner, given.hint))
      -- A row without a party dates from before penalties were checked, and takes the verdict now.
      on conflict (protocol, owner, hint, breach_txid, penalty_hash) do update
      set (party, is_checked, to_local, csv_delay) =
          (excluded.party, excluded.is_checked, excluded.to_local, excluded.csv_delay),
        state = case excluded.state when 'invalid' then 'invalid' else breaches.state end,
        cause = excluded.cause
      where breaches.party is null and breaches.closed_at is null
      returning ${sql.raw(CHANGE_COLUMNS.join(', '))}, inputs
    ), marked as (
      update breach_transactions set reviewed_to = least(reviewed_to, first_id - 1)
      from (select breach_txid, min(id) as first_id from added where inputs <> '{}' group by breach_txid) as fresh
      where txid = breach_txid
    )
    select * from added`.execute(db);

  const searchFrom = new Map(
    records.map((each) => [each.origin.breach_txid.toString('hex'), each.searchFrom]),
  );
  await watchOutputs(
    db,
    added.map(({ breach_txid: txid, inputs }) => ({
      txid,
      inputs,
      searchFrom: searchFrom.get(txid.toString('hex')) ?? null,
    })),
  );
  return added;
}

export interface AdoptedPursuit {
  protocol: ProtocolName;
  owner: Buffer;
  hint: Buffer;
  breach: Transaction;
  penalty: Transaction;
  /** Where the other tower saw the penalty confirm, or else its height when it last sent it. */
  sinceHeight: number;
}

/** Takes over a teos tower's pursuit; the watcher works out where it stands. False if already on record. */
export async function adoptPursuit(db: Db, pursuit: AdoptedPursuit): Promise<boolean> {
  const { protocol, owner, hint, breach, penalty, sinceHeight } = pursuit;
  const origin = { protocol, party: TEOS_PARTY, owner, hint, breach_txid: breach.txid };
  const terms = termsOf({ penalty, ...checkPenalty(penalty, breach) }, breach);
  const record = async (transaction: Db): Promise<boolean> => {
    await recordTransactions(transaction, [{ txid: breach.txid, funding: breach.inputs[0] }], null);
    return (await recordBreaches(transaction, [{ origin, terms, searchFrom: sinceHeight }])).length > 0;
  };
  return db.isTransaction ? record(db) : db.transaction().execute(record);
}

export async function lastBreachId(db: Db): Promise<number> {
  return (
    (await db.selectFrom('breaches').select('id').orderBy('id', 'desc').limit(1).executeTakeFirst())?.id ?? 0
  );
}

/** Counts transactions, however many backups each has matched. */
export async function countBreachesSince(db: Db, id: number): Promise<number> {
  const { count } = await db
    .selectFrom('breaches')
    .select(({ fn }) => fn.count<number>('breach_txid').distinct().as('count'))
    .where('id', '>', id)
    .executeTakeFirstOrThrow();
  return count;
}
