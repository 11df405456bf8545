// Changes what the operator has set for a node. No two nodes may have names that people would take for one.
import { sql } from 'kysely';
import { OperatorError } from '../../common/errors.js';
import type { Db } from '../db/database.js';
import { defaultName, inviteOf, OWN_NODE, teosNode, type NodeName } from '../db/node-ids.js';

/** What is undefined stays as it is, and null takes a setting away. */
export interface NodeChanges {
  name?: string;
  /** For an invite only, as is the teos user. */
  maxBytes?: number | null;
  teosUserId?: Buffer | null;
  maxSilenceMs?: number | null;
  alertUrl?: string | null;
}

/** The same for names that differ only in case, width, spacing, unseen characters or the form of an apostrophe. */
export function foldName(name: string): string {
  return name
    .normalize('NFKC')
    .toLowerCase()
    .toUpperCase()
    .replace(/\p{Default_Ignorable_Code_Point}/gu, '')
    .replace(/[‘’ʻʼ]/g, "'")
    .replace(/\s+/g, ' ')
    .normalize();
}

/** The own node, the invites, and the teos users that have a name. */
export async function readNodeNames(db: Db): Promise<NodeName[]> {
  const { rows } = await sql<NodeName>`
    select 'invite:' || id as id, name from invites
    union all select node, name from node_settings where name is not null`.execute(db);
  const isOwnNamed = rows.some(({ id }) => id === OWN_NODE);
  return isOwnNamed ? rows : [...rows, { id: OWN_NODE, name: defaultName(OWN_NODE) }];
}

/** An exact match comes first, since earlier releases let `Alice` stand beside `alice`. */
export function matchName<Named extends { name: string }>(all: Named[], name: string): Named | undefined {
  const alike = all.filter((each) => foldName(each.name) === foldName(name));
  return alike.find((each) => each.name === name.normalize()) ?? (alike.length === 1 ? alike[0] : undefined);
}

/** Runs `change` while no other process changes a node. */
export function changingNodes<Result>(db: Db, change: (transaction: Db) => Promise<Result>): Promise<Result> {
  return db.transaction().execute(async (transaction) => {
    await sql`select pg_advisory_xact_lock('node_settings'::regclass::oid::int, 0)`.execute(transaction);
    return change(transaction);
  });
}

export async function requireFreeName(db: Db, name: string, forNode?: string): Promise<void> {
  const names = await readNodeNames(db);
  if (names.some((each) => each.id === forNode && each.name === name)) return;
  const taken = [...names, { id: OWN_NODE, name: OWN_NODE }].find(
    (each) => each.id !== forNode && foldName(each.name) === foldName(name),
  );
  if (!taken) return;
  const holder = inviteOf(taken.id) === undefined ? 'a node' : 'an invite';
  const alike = taken.name === name ? '' : `, and ${JSON.stringify(name)} would be mistaken for it`;
  throw new OperatorError(
    `there is already ${holder} named ${JSON.stringify(taken.name)}${alike}: choose another name`,
  );
}

/** A user may leave a revoked invite. What was set for the user goes to the invite, where that has nothing of its own. */
async function freeTeosUser(db: Db, userId: Buffer, forNode: string): Promise<void> {
  const { rows } = await sql<{ name: string }>`
    select i.name from node_settings join invites i on node = 'invite:' || id
    where teos_user_id = ${userId} and node <> ${forNode} and revoked_at is null`.execute(db);
  if (rows[0]) {
    throw new OperatorError(
      `the invite ${JSON.stringify(rows[0].name)} admits that teos user already: first give it --teos-user none`,
    );
  }
  await db
    .updateTable('node_settings')
    .set({ teos_user_id: null })
    .where('teos_user_id', '=', userId)
    .execute();
  await sql`
    with own as (delete from node_settings where node = ${teosNode(userId)} returning max_silence_ms, alert_url)
    insert into node_settings as invite (node, max_silence_ms, alert_url) select ${forNode}, * from own
    on conflict (node) do update set max_silence_ms = coalesce(invite.max_silence_ms, excluded.max_silence_ms),
      alert_url = coalesce(invite.alert_url, excluded.alert_url)`.execute(db);
  await db
    .deleteFrom('node_refusals')
    .where('node', '=', teosNode(userId))
    .where('cause', 'in', ['not-allowed', 'revoked'])
    .execute();
}

/** Call it within `changingNodes`. */
export async function changeNode(db: Db, node: string, changes: NodeChanges): Promise<void> {
  const { name, maxBytes, teosUserId, maxSilenceMs, alertUrl } = changes;
  const inviteId = inviteOf(node);
  if (name !== undefined) await requireFreeName(db, name, node);
  if (teosUserId) await freeTeosUser(db, teosUserId, node);
  const editsInvite = inviteId !== undefined && (name !== undefined || maxBytes !== undefined);
  if (editsInvite)
    await db.updateTable('invites').set({ name, max_bytes: maxBytes }).where('id', '=', inviteId).execute();
  const row = {
    name: inviteId === undefined ? name : undefined,
    teos_user_id: teosUserId,
    max_silence_ms: maxSilenceMs,
    alert_url: alertUrl,
    is_invite_edited: editsInvite || undefined,
  };
  if (Object.values(row).every((value) => value === undefined)) return;
  await db
    .insertInto('node_settings')
    .values({ node, ...row })
    .onConflict((conflict) => conflict.column('node').doUpdateSet(row))
    .execute();
}
