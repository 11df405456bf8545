// Open records from before penalties were checked, which have no party.
import { sql } from 'kysely';
import type { Db } from '../db/database.js';
import { markForReview } from './transactions.js';

interface EarlierRecord {
  id: number;
  breach_txid: Buffer;
  penalty: Buffer;
}

const isUnclassified = sql`party is null and closed_at is null and is_checked and to_local is null`;

export async function nextEarlierRecord(db: Db, after: number): Promise<EarlierRecord | undefined> {
  const { rows } = await sql<EarlierRecord>`
    select id, breach_txid, penalty from breaches where ${isUnclassified} and id > ${after} order by id limit 1
  `.execute(db);
  return rows[0];
}

/** The tower built an lnd penalty itself. A teos penalty without to_local has only its client's word. */
export async function classifyEarlierRecord(db: Db, id: number, toLocal: number | undefined): Promise<void> {
  const isBelieved = sql`(protocol = 'lnd' or ${toLocal !== undefined})`;
  await sql`
    update breaches
    set to_local = ${toLocal}, is_checked = ${isBelieved}, csv_delay = case when ${isBelieved} then csv_delay end
    where id = ${id} and ${isUnclassified}`.execute(db);
  await markForReview(db, sql`txid = (select breach_txid from breaches where id = ${id})`);
}
