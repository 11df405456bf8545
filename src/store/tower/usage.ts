// What is stored, against the limits. Counted in memory, and corrected now and then from the counters in
// the database, which is how deletions and other tower processes come in.
import { sql } from 'kysely';
import { rowsAroundDamage } from '../damage/around.js';
import { onDamage } from '../db/damage-errors.js';
import type { Db } from '../db/database.js';

/** An invite's id, or null for everything that is not under an invite. */
type Owner = number | null;

/** The share of a limit from which the operator is warned. */
export const NEARLY_FULL = 0.9;

interface Share {
  invite_id: Owner;
  sessions: number;
  bytes: number;
}

async function readShares(db: Db): Promise<Share[]> {
  const { rows } = await sql<Share>`
    select invite_id, count(*) as sessions, sum(bytes) as bytes from sessions group by invite_id
    union all select substr(node, length('invite:') + 1)::int, 0, sum(bytes)
    from teos_users left join node_settings on teos_user_id = user_id group by node`.execute(db);
  return rows;
}

async function readSharesAroundDamage(db: Db): Promise<Share[]> {
  const shares = new Map<Owner, Share>();
  for (const [table, columns] of [
    ['sessions', sql`invite_id, 1 as sessions, bytes`],
    ['teos_users', sql`null as invite_id, 0 as sessions, bytes`],
  ] as const) {
    for await (const { invite_id, sessions, bytes } of rowsAroundDamage<Share>(db, table, { columns })) {
      const sum = shares.get(invite_id) ?? { sessions: 0, bytes: 0 };
      shares.set(invite_id, { invite_id, sessions: sum.sessions + sessions, bytes: sum.bytes + bytes });
    }
  }
  return [...shares.values()];
}

export class Usage {
  #sessions = 0;
  #totalBytes = 0;
  #inviteBytes = new Map<number, number>();
  #inviteLimits = new Map<number, number>();
  /** Changes made while a refresh runs, which its snapshot may lack. */
  #recent: { bytes: Map<Owner, number>; sessions: number } | undefined;
  #refreshing: Promise<void> | undefined;

  constructor(
    private readonly db: Db,
    readonly maxBytes: number,
  ) {}

  get totalBytes(): number {
    return this.#totalBytes;
  }

  get sessions(): number {
    return this.#sessions;
  }

  setInviteLimits(limits: Map<number, number>): void {
    this.#inviteLimits = limits;
  }

  hasRoom(bytes: number, inviteId: Owner): boolean {
    if (this.#totalBytes + bytes > this.maxBytes) return false;
    if (inviteId === null) return true;
    return (this.#inviteBytes.get(inviteId) ?? 0) + bytes <= (this.#inviteLimits.get(inviteId) ?? Infinity);
  }

  /** Which limit leaves no room for these bytes, once `hasRoom` has said that one does. */
  limitReached(bytes: number, inviteId: Owner): 'quota' | 'tower-full' {
    return inviteId !== null && this.hasRoom(bytes, null) ? 'quota' : 'tower-full';
  }

  /** Counts bytes that are about to be stored, unless they would pass a limit. */
  reserve(bytes: number, inviteId: Owner): boolean {
    if (!this.hasRoom(bytes, inviteId)) return false;
    this.#add(bytes, inviteId);
    return true;
  }

  /** Gives back bytes that were deleted, or reserved and not stored. */
  release(bytes: number, inviteId: Owner): void {
    this.#add(-bytes, inviteId);
  }

  countSessions(change: number): void {
    this.#sessions += change;
    if (this.#recent) this.#recent.sessions += change;
  }

  refresh(): Promise<void> {
    return (this.#refreshing ??= this.#recount().finally(() => {
      this.#refreshing = this.#recent = undefined;
    }));
  }

  #add(bytes: number, inviteId: Owner): void {
    this.#totalBytes += bytes;
    if (inviteId !== null) this.#inviteBytes.set(inviteId, (this.#inviteBytes.get(inviteId) ?? 0) + bytes);
    this.#recent?.bytes.set(inviteId, (this.#recent.bytes.get(inviteId) ?? 0) + bytes);
  }

  async #recount(): Promise<void> {
    const recent = (this.#recent = { bytes: new Map<Owner, number>(), sessions: 0 });
    const rows = await readShares(this.db).catch(onDamage(() => readSharesAroundDamage(this.db)));
    this.#recent = undefined;
    this.#sessions = rows.reduce((sum, row) => sum + row.sessions, recent.sessions);
    this.#totalBytes = 0;
    this.#inviteBytes = new Map();
    for (const row of rows) this.#add(row.bytes, row.invite_id);
    for (const [inviteId, bytes] of recent.bytes) this.#add(bytes, inviteId);
  }
}
