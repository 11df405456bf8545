// Notices a pooler that lends a server session for less than a whole connection. There the watcher's lock, the
// prepared statements and synchronous_commit would stay behind in sessions that others get.
import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { OperatorError } from '../../common/errors.js';
import { inOrder } from '../../common/in-order.js';
import { announcedPid, type Dialer } from './libpq/dialer.js';

const SHARED_SESSIONS =
  'the database is behind PgBouncer, or a pooler like it, in transaction or statement mode, which breaks ' +
  "the watcher's lock. Set pool_mode = session for this database, or give the address of Postgres itself";

const ROUNDS = 4;
const WAIT_MS = 2000;
const TRUSTED_MS = 5000;

async function backendPid(client: pg.ClientBase): Promise<number | undefined> {
  return (await client.query<{ pid: number }>('select pg_backend_pid() as pid')).rows[0]?.pid;
}

/** Whether the pooler hands out its newest session or its oldest, two clients that take turns will see it. */
async function sharesSessions(client: pg.ClientBase, pid: unknown, other: pg.Client): Promise<boolean> {
  for (let round = 0; round < ROUNDS; round++) {
    if ((await backendPid(client)) !== pid) return true;
    // A full pool in session mode keeps the second client waiting.
    const theirs = await Promise.race([backendPid(other), sleep(WAIT_MS, undefined, { ref: false })]);
    if (theirs === undefined) return false;
    if (theirs === pid) return true;
  }
  return false;
}

/** Returns the check for each new connection. It changes nothing in the session. */
export function sessionCheck(dialer: Dialer): (client: pg.ClientBase) => Promise<void> {
  let trustedUntil = 0;
  const isTrusted = (): boolean => performance.now() < trustedUntil;
  const trust = (): void => void (trustedUntil = performance.now() + TRUSTED_MS);
  const probe = async (client: pg.ClientBase, pid: unknown): Promise<void> => {
    if (isTrusted()) return;
    const other = await dialer.connect();
    if (await sharesSessions(client, pid, other).finally(() => other.end()))
      throw new OperatorError(SHARED_SESSIONS);
    trust();
  };
  // Connections that open together share one probe, since each takes a place in the pooler.
  const nextProbe = inOrder();
  return async (client) => {
    if (isTrusted()) return;
    const pid = await backendPid(client);
    if (pid === announcedPid(client)) trust();
    else await nextProbe(() => probe(client, pid));
  };
}
