// Whose node a session, a teos user or a breach belongs to. An id outlasts a change of name.
import { sql } from 'kysely';
import { onDamage } from './damage-errors.js';
import type { Db } from './database.js';
import type { BreachRow } from './tables/watch.js';

export interface NodeName {
  /** `own`, `invite:ID` or `teos:USER_ID`. */
  id: string;
  name: string;
}

export const OWN_NODE = 'own';

export const lndNode = (inviteId: number | null): string =>
  inviteId === null ? OWN_NODE : `invite:${inviteId}`;

export const inviteOf = (node: string): number | undefined =>
  node.startsWith('invite:') ? Number(node.slice('invite:'.length)) : undefined;

/** For a user whom no invite admits. */
export const teosNode = (userId: Buffer): string => `teos:${userId.toString('hex')}`;

/** What a node is called until the operator names it. */
export const defaultName = (id: string): string => id.replace(/^teos:(.{16}).*/, 'teos $1');

type Owned = Pick<BreachRow, 'protocol' | 'party' | 'owner'>;

const plainNodeOf = ({ protocol, party, owner }: Owned): string =>
  protocol === 'teos' ? teosNode(owner) : lndNode(party || null);

/** Adds its node to each record of a breach. Damage costs the names, and must not hide the breach. */
export async function withNodes<Row extends Owned>(
  db: Db,
  rows: Row[],
): Promise<(Row & { node: NodeName })[]> {
  if (rows.length === 0) return [];
  // Early records have no party, and are known by their session.
  const named = await sql<{ id: string; name: string | null }>`
    select found.id, coalesce(i.name, s.name) as name
    from unnest(${rows.map(plainNodeOf)}::text[], ${rows.map(({ owner }) => owner)}::bytea[],
      ${rows.map(({ party }) => party)}::int[]) with ordinality as given (plain, owner, party, place)
    cross join lateral (select coalesce(case
      when plain like 'teos:%' then (select node from node_settings where teos_user_id = owner)
      when party is null then (select 'invite:' || invite_id from sessions where client_key = owner limit 1)
      end, plain) as id) as found
    left join invites i on 'invite:' || i.id = found.id left join node_settings s on s.node = found.id
    order by place`
    .execute(db)
    .catch(onDamage(() => undefined));
  return rows.map((row, index) => {
    const { id, name } = named?.rows[index] ?? { id: plainNodeOf(row), name: null };
    return { ...row, node: { id, name: name ?? defaultName(id) } };
  });
}
