// The names and alert addresses of the nodes that back up here.
import { sql } from 'kysely';
import type { Db } from '../db/database.js';
import { withNodes, type NodeName } from '../db/node-ids.js';

/** The URLs are secrets. A revoked invite keeps its address, since what it stored is still watched. */
export async function readAlertAddresses(db: Db): Promise<{ nodeId: string; url: string }[]> {
  const { rows } = await sql<{ nodeId: string; url: string }>`
    select node as "nodeId", alert_url as url from node_settings where alert_url is not null order by node`.execute(
    db,
  );
  return rows;
}

export async function readNodeOfBreach(db: Db, breachId: number): Promise<NodeName | undefined> {
  const breach = await db
    .selectFrom('breaches')
    .select(['protocol', 'party', 'owner'])
    .where('id', '=', breachId)
    .executeTakeFirst();
  return breach && (await withNodes(db, [breach]))[0]?.node;
}
