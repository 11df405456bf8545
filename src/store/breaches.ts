// Putting breaches on record, from a block or from another tower.
import { sql, type Insertable } from 'kysely';
import { sha256 } from '../../wire/hash.js';
import { transactionWeight, type Transaction } from '../../wire/transaction.js';
import type { ProtocolName } from '../common/events.js';
import { printable } from '../common/text.js';
import { updateInBatches } from './breach-batches.js';
import { searchOutputsFrom } from './breach-outputs.js';
import type { Db } from './database.js';
import type { Claim } from './protocol.js';
import type { BreachRow, WatchTables } from './tables/watch.js';

export interface Sighting {
  protocol: ProtocolName;
  breach: Transaction;
  /** Null when the breach's block is not known. */
  height: number | null;
}

export type BreachChange = Pick<
  BreachRow,
  'id' | 'protocol' | 'breach_txid' | 'breach_height' | 'state' | 'cause' | 'penalty_txid' | 'settled_by'
>;
const CHANGE_COLUMNS = [
  'id',
  'protocol',
  'breach_txid',
  'breach_height',
  'state',
  'cause',
  'penalty_txid',
  'settled_by',
] as const;
export const changeColumns = sql.join(CHANGE_COLUMNS.map((column) => sql.ref(`breaches.${column}`)));

type Terms = Omit<Insertable<WatchTables['breaches']>, 'protocol' | 'owner' | 'hint' | 'breach_txid'>;

const MAX_SATOSHIS = 21_000_000n * 100_000_000n;
const MAX_TEXT = 500;

/** Postgres refuses a NUL, and one refused row would stop its whole block. */
export const storable = (text: string): string => printable(text.slice(0, MAX_TEXT));

const invalid = (cause: string): Terms => ({
  state: 'invalid',
  cause: storable(cause),
  closed_at: new Date(),
});
const total = (outputs: { value: bigint }[]): bigint => outputs.reduce((sum, { value }) => sum + value, 0n);

function termsOf(claim: Claim, breach: Transaction): Terms {
  if ('invalid' in claim) return invalid(claim.invalid);
  const { penalty, csvDelay } = claim;
  const inputs = penalty.inputs.filter(({ txid }) => txid.equals(breach.txid)).map(({ index }) => index);
  const spent = inputs.flatMap((index) => breach.outputs[index] ?? []);
  if (inputs.length === 0) return invalid('the penalty does not spend its breach');
  if (spent.length < inputs.length) return invalid('the penalty spends an output that its breach lacks');
  if (new Set(inputs).size < inputs.length) return invalid('the penalty spends one output twice');

  const amount = total(penalty.outputs);
  const fee = inputs.length === penalty.inputs.length ? Number(total(spent) - amount) : null;
  if (amount > MAX_SATOSHIS || (fee ?? 0) < 0) return invalid('the penalty pays out more than it spends');
  return {
    state: 'detected',
    penalty: penalty.raw,
    penalty_txid: penalty.txid,
    penalty_hash: sha256(penalty.raw),
    inputs,
    amount: Number(amount),
    fee,
    fee_rate: fee === null ? null : Math.round((1000 * fee) / transactionWeight(penalty)),
    csv_delay: Number.isSafeInteger(csvDelay) ? csvDelay : null,
  };
}

/** Call it in a transaction. Returns the rows that are new: recording a claim again changes nothing. */
export async function recordClaims(db: Db, sighting: Sighting, claims: Claim[]): Promise<BreachChange[]> {
  if (claims.length === 0) return [];
  const { protocol, breach, height } = sighting;
  const rows = claims.map((claim) => ({
    protocol,
    owner: claim.owner,
    hint: claim.hint,
    breach_txid: breach.txid,
    breach_height: height,
    ...termsOf(claim, breach),
  }));
  const indexes = [...new Set(rows.flatMap((row) => row.inputs ?? []))];
  await sql`
    insert into breach_outputs (breach_txid, output_index)
    select ${breach.txid}, unnest(${indexes}::integer[])
    on conflict do nothing`.execute(db);
  return db
    .insertInto('breaches')
    .values(rows)
    .onConflict((conflict) => conflict.doNothing())
    .returning(CHANGE_COLUMNS)
    .execute();
}

export interface AdoptedPursuit {
  protocol: ProtocolName;
  owner: Buffer;
  hint: Buffer;
  breach: Transaction;
  penalty: Transaction;
  csvDelay: number | undefined;
  /** Where the other tower saw the penalty confirm, or else its height when it last sent it. */
  sinceHeight: number;
}

/** Takes over another tower's pursuit; the watcher works out where it stands. False if already on record. */
export async function adoptPursuit(db: Db, pursuit: AdoptedPursuit): Promise<boolean> {
  const { protocol, breach, sinceHeight, ...claim } = pursuit;
  const record = async (transaction: Db): Promise<boolean> => {
    const added = await recordClaims(transaction, { protocol, breach, height: null }, [claim]);
    await searchOutputsFrom(transaction, sinceHeight, [breach.txid]);
    return added.length > 0;
  };
  return db.isTransaction ? record(db) : db.transaction().execute(record);
}

/** The txids of breaches that are on record but not on the chain that the tower has read. */
export async function listDisplacedBreaches(db: Db): Promise<Buffer[]> {
  const rows = await db
    .selectFrom('breaches')
    .select('breach_txid')
    .distinct()
    .where('breach_height', 'is', null)
    .execute();
  return rows.map((row) => row.breach_txid);
}

export async function placeBreaches(db: Db, txids: Buffer[], height: number): Promise<BreachChange[]> {
  return updateInBatches(
    db,
    sql`breach_height is null and breach_txid = any(${txids})`,
    (isInBatch) => sql<BreachChange>`
      update breaches set breach_height = ${height} where ${isInBatch} returning ${changeColumns}`,
  );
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
