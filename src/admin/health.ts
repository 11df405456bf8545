// Whether the tower keeps its promises: this process's troubles, and what the database says of all processes.
import { messageOf } from '../common/errors.js';
import type { Finding, Trouble, Troubles } from '../common/troubles.js';
import { BREACH_PROBLEM_KEYS, readBreachProblems } from '../store/breaches/problems.js';
import { isDamage } from '../store/db/damage-errors.js';
import type { Db } from '../store/db/database.js';
import type { NodeName } from '../store/db/node-ids.js';
import { readStuckSessions } from '../store/lnd/session-reports.js';
import { readWatchStatus, type WatchStatus } from '../store/watch/status.js';
import { plural } from '../common/format.js';
import { checkNodes } from './node-problems.js';
import type { Roll } from './nodes.js';
import { explainDamage, readScrubStatus, type ScrubStatus } from './scrub.js';
import { sharedRead } from './shared-read.js';
import { explainUnguarded, readVerifications, type VerificationStatus } from './verifications.js';
import { watchProblems } from '../store/watch/problems.js';

export type Problem = Omit<Trouble, 'since'> & {
  /** Null when it is not known. */
  since: string | null;
  /** For a problem of one node. The key then ends in the node's id, and the message starts with its name. */
  node?: NodeName;
};

export interface Health {
  /** No problem is critical. */
  ready: boolean;
  /** The critical ones first. */
  problems: Problem[];
  /** Undefined when the database does not answer. */
  watch: WatchStatus | undefined;
  scrub?: ScrubStatus;
  roll?: Roll | undefined;
  verifications?: VerificationStatus[];
}

export type HealthCheck = () => Promise<Health>;

// Under the 5 s that container health checks commonly wait.
const PATIENCE_MS = 3000;

export function problem(key: string, severity: Problem['severity'], message: string, since?: Date): Problem {
  return { key, severity, message, since: since?.toISOString() ?? null };
}

const asProblem = ({ key, severity, message, since }: Finding): Problem =>
  problem(key, severity, message, since);

export function databaseProblem(error: unknown): Problem {
  if (isDamage(error)) return problem('damage', 'critical', explainDamage(messageOf(error)));
  return problem('database', 'critical', `the database cannot be used: ${messageOf(error)}`);
}

/**
 * For readers without the token. A fault may name one of the tower's public keys, and those admit clients.
 * Of a node's problem they learn only the kind.
 */
export function withoutKeys({ node, ...found }: Problem): Problem {
  const hide = (text: string): string => text.replace(/0[23][0-9a-f]{64}/gi, 'hidden');
  const namesNodes = node !== undefined || found.key === 'guest-alerts';
  return {
    ...found,
    key: hide(found.key),
    message: hide(namesNodes ? 'a node needs attention: see `bartizan status`' : found.message),
  };
}

function* damageProblems({ damage, damaged_since: since }: ScrubStatus): Generator<Problem> {
  if (damage !== null) yield { ...problem('damage', 'critical', explainDamage(damage)), since };
}

export function explainStuckSessions(count: number): string {
  return (
    `${plural(count, 'session is', 'sessions are')} stuck: the client is ahead of the tower, as after a restore, ` +
    'and its new backups are refused. Start the tower with --heal'
  );
}

async function readStored(db: Db): Promise<Omit<Health, 'ready'>> {
  const watch = await readWatchStatus(db);
  const scrub = await readScrubStatus(db);
  const found = [...watchProblems(watch), ...(await readBreachProblems(db, watch.tipHeight))];
  const problems = [...damageProblems(scrub), ...found.map(asProblem)];
  const { count } = await readStuckSessions(db, 1);
  if (count > 0) problems.push(problem('stuck-sessions', 'warning', explainStuckSessions(count)));
  const verifications = await readVerifications(db);
  const unguarded = explainUnguarded(verifications);
  if (unguarded) problems.push(problem('unguarded-states', 'warning', unguarded));
  return { watch, scrub, verifications, problems };
}

/** Of two problems with one key, the first stays. */
export function judge(found: Problem[], watch?: WatchStatus): Health {
  const seen = new Set<string>();
  const distinct = found.filter(({ key }) => !seen.has(key) && seen.add(key));
  const critical = distinct.filter(({ severity }) => severity === 'critical');
  const warnings = distinct.filter(({ severity }) => severity === 'warning');
  return { ready: critical.length === 0, problems: [...critical, ...warnings], watch };
}

/** The check never fails and never hangs. `troubles` is left out where no tower runs. */
export function healthCheck(db: Db, troubles?: Troubles): HealthCheck {
  const read = sharedRead(() => readStored(db), PATIENCE_MS);
  return async () => {
    // Side by side, so that the two waits do not add up.
    const checking = checkNodes(db, troubles !== undefined);
    const stored = await read().catch((error: unknown): Omit<Health, 'ready'> => ({
      watch: undefined,
      problems: [databaseProblem(error)],
    }));
    const own = (troubles?.list() ?? []).map(asProblem);
    // The watcher logs the breaches' problems too, but what is stored is the later word.
    const isCurrent = ({ key }: Problem): boolean => !BREACH_PROBLEM_KEYS.some((each) => each === key);
    const { roll, problems } = await checking;
    // A database that does not answer is one problem, and not two.
    const ofNodes = stored.watch ? problems : problems.filter(({ key }) => key !== 'node-check');
    return {
      ...stored,
      roll,
      ...judge([...own.filter(isCurrent), ...stored.problems, ...ofNodes], stored.watch),
    };
  };
}
