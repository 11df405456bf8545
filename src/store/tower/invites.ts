// Invites: further tower keys, each with sessions and a quota of its own.
import { sql, type Selectable } from 'kysely';
import { OperatorError } from '../../common/errors.js';
import { collect, rowsAroundDamage } from '../damage/around.js';
import { onDamage } from '../db/damage-errors.js';
import type { Db } from '../db/database.js';
import { lndNode } from '../db/node-ids.js';
import type { SessionTables } from '../db/tables/sessions.js';
import { changeNode, changingNodes, matchName, requireFreeName, type NodeChanges } from './node-settings.js';

export type Invite = Selectable<SessionTables['invites']>;
export type InviteWithUsage = Invite & {
  sessions: number;
  updates: number;
  bytes: number;
  last_used_at: Date | null;
};

type NewInvite = { name: string; salt: Buffer; publicKey: Buffer } & Omit<NodeChanges, 'name'>;

/** `publicKey` is that of `inviteKey(towerKey, salt)`. */
export function addInvite(
  db: Db,
  { name, salt, publicKey, maxBytes, ...settings }: NewInvite,
): Promise<Invite> {
  return changingNodes(db, async (transaction) => {
    await requireFreeName(transaction, name);
    const invite = await transaction
      .insertInto('invites')
      .values({ name, salt, public_key: publicKey, max_bytes: maxBytes })
      .returningAll()
      .executeTakeFirstOrThrow();
    await changeNode(transaction, lndNode(invite.id), settings);
    return invite;
  });
}

/** Every commit checks the mark, so no backup is taken after this returns. Revoking twice changes nothing. */
export async function revokeInvite(db: Db, name: string): Promise<Invite> {
  const found = matchName(await readInvites(db), name);
  if (!found) throw new OperatorError(`there is no invite named ${JSON.stringify(name)}`);
  return db
    .updateTable('invites')
    .set({ revoked_at: sql`coalesce(revoked_at, now())` })
    .where('id', '=', found.id)
    .returningAll()
    .executeTakeFirstOrThrow();
}

/** While the tables are damaged, the teos users are left out. */
export function readInvites(db: Db): Promise<(Invite & { teos_user_id?: Buffer | null })[]> {
  return db
    .selectFrom('invites')
    .leftJoin('node_settings', (join) => join.on('node', '=', sql<string>`'invite:' || id`))
    .selectAll('invites')
    .select('teos_user_id')
    .orderBy('id')
    .execute()
    .catch(onDamage(() => collect(rowsAroundDamage<Invite>(db, 'invites', { columns: sql`*` }))));
}

export async function listInvites(db: Db): Promise<InviteWithUsage[]> {
  const { rows } = await sql<InviteWithUsage>`
    select i.*, count(s.id) as sessions, coalesce(sum(s.update_count), 0) as updates,
      coalesce(sum(s.bytes), 0) as bytes, max(s.last_used_at) as last_used_at
    from invites i left join sessions s on s.invite_id = i.id
    group by i.id order by i.id`.execute(db);
  return rows;
}
