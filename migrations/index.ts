// Every migration, in order. A released migration is never edited: a change is a new one.
import type { Migration } from 'kysely';
import * as sessions from './0001-sessions.js';
import * as watch from './0002-watch.js';
import * as teos from './0003-teos.js';
import * as admin from './0004-admin.js';
import * as deletedSessions from './0005-deleted-sessions.js';
import * as matches from './0006-matches.js';
import * as scrub from './0007-scrub.js';
import * as verify from './0008-verify.js';
import * as nodes from './0009-nodes.js';
import * as alerts from './0010-alerts.js';

export const MIGRATIONS: Record<string, Migration> = {
  '0001-sessions': sessions,
  '0002-watch': watch,
  '0003-teos': teos,
  '0004-admin': admin,
  '0005-deleted-sessions': deletedSessions,
  '0006-matches': matches,
  '0007-scrub': scrub,
  '0008-verify': verify,
  '0009-nodes': nodes,
  '0010-alerts': alerts,
};
