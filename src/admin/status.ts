// The answer to "am I protected right now?", for `bartizan status`, the API, the metrics and the page.
import { countBreaches, listUrgentBreaches, type BreachCounts } from '../store/breaches/reports.js';
import type { Db } from '../store/db/database.js';
import { listHealedGaps, readSessionTotals, readStuckSessions } from '../store/lnd/session-reports.js';
import type { NodeName } from '../store/db/node-ids.js';
import type { WatchState } from '../store/db/tables/watch.js';
import { readTeosTotals } from '../store/teos/reports.js';
import type { WatchStatus } from '../store/watch/status.js';
import { alertStateOf, readAlertState, type AlertSetup, type AlertState } from './alert-state.js';
import { describeBreach, isAlarming, type BreachReport } from './breaches.js';
import { formatCount, formatTime } from '../common/format.js';
import { VERSION } from '../common/version.js';
import type { DiskSpace } from './disk.js';
import { listNodes, readOpenBreaches, type NodeList } from './node-lookup.js';
import type { Roll } from './nodes.js';
import { databaseProblem, judge, type Health, type HealthCheck, type Problem } from './health.js';
import type { ScrubStatus } from './scrub.js';
import { sharedRead } from './shared-read.js';
import type { VerificationStatus } from './verifications.js';

export interface StuckReport {
  client_key: string;
  invite: string | null;
  client_seq: number;
  /** Null when the tower does not know the session at all. */
  tower_seq: number | null;
  since: string;
}

/** What the process and its data directory know of the tower, with no database. */
export interface Standing {
  /** Null where no tower runs. */
  retiring: boolean | null;
  restored: { at: string; backup_created_at: string } | null;
}

interface Stored extends NodeList {
  backups: {
    bytes: number;
    last_backup_at: string | null;
    lnd: { sessions: number; updates: number; bytes: number };
    teos: { users: number; appointments: number; bytes: number };
  };
  breaches: BreachCounts & { most_urgent: BreachReport[] };
  healing: {
    stuck_sessions: number;
    adopted_sessions: number;
    unguarded_updates: number;
    latest_stuck: StuckReport[];
    latest_gaps: {
      session: number;
      client_key: string;
      first_seq: number;
      last_seq: number;
      recorded_at: string;
    }[];
  };
}

/** A Bitcoin node, or a group of peers. */
export interface SourceReport {
  name: string;
  state: string;
  detail: string | null;
  height: number | null;
  peers?: { address: string; fault: string | null; height: number | null; pruned: boolean | null }[];
}

interface WatchReport {
  state: WatchState;
  reason: string | null;
  scanned_height: number | null;
  node_height: number | null;
  nodes: SourceReport[];
  gaps: { id: number; first_height: number; last_height: number }[];
  rescans: { id: number; next_height: number | null; last_height: number | null; error: string | null }[];
}

/** What comes from the database is null when that does not answer. */
export type Status = {
  version: string;
  network: string;
  ready: boolean;
  watching: boolean;
  disk: DiskSpace | null;
  problems: Problem[];
  watch: WatchReport | null;
  scrub: ScrubStatus | null;
  /** Null where no tower runs. */
  alerts: AlertState | null;
  verifications: VerificationStatus[] | null;
} & Standing & { [Part in keyof Stored]: Stored[Part] | null };

const LISTED = 20;
const PATIENCE_MS = 4000;
const KEEP_FACTOR = 10;
const NO_NODES = { nodes: null, unlisted_nodes: null };

export async function reportStuckSessions(
  db: Db,
): Promise<Pick<Stored['healing'], 'stuck_sessions' | 'latest_stuck'>> {
  const { count, latest } = await readStuckSessions(db, LISTED);
  return {
    stuck_sessions: count,
    latest_stuck: latest.map(({ client_key, invite, client_seq, tower_seq, first_seen_at }) => ({
      client_key: client_key.toString('hex'),
      invite,
      client_seq,
      tower_seq,
      since: first_seen_at.toISOString(),
    })),
  };
}

export function explainStuck({ client_seq, tower_seq }: StuckReport): string {
  const tower = tower_seq === null ? 'does not know the session' : `is at ${tower_seq}`;
  return `the client sends update ${client_seq}, and the tower ${tower}`;
}

type Counted = Omit<Stored, keyof NodeList> & { openBreaches: Map<string, number> };

async function readStored(db: Db, tipHeight: number | null, roll: Roll | undefined): Promise<Counted> {
  const { adopted_sessions, unguarded_updates, last_used_at, ...lnd } = await readSessionTotals(db);
  const { lastAppointmentAt, ...teos } = await readTeosTotals(db);
  const times = [last_used_at, lastAppointmentAt].flatMap((time) => time?.toISOString() ?? []);
  const urgent = await listUrgentBreaches(db, LISTED, tipHeight);
  const gaps = await listHealedGaps(db, LISTED);
  return {
    openBreaches: await readOpenBreaches(db, roll?.nodes ?? []),
    backups: { bytes: lnd.bytes + teos.bytes, last_backup_at: times.sort().at(-1) ?? null, lnd, teos },
    breaches: {
      ...(await countBreaches(db, tipHeight)),
      most_urgent: urgent.map((row) => describeBreach(row, tipHeight)),
    },
    healing: {
      adopted_sessions,
      unguarded_updates,
      ...(await reportStuckSessions(db)),
      latest_gaps: gaps.map(({ session_id, client_key, first_seq, last_seq, recorded_at }) => ({
        session: session_id,
        client_key: client_key.toString('hex'),
        first_seq,
        last_seq,
        recorded_at: recorded_at.toISOString(),
      })),
    },
  };
}

function describeWatch({
  state,
  reason,
  scannedHeight,
  nodeHeight,
  nodes,
  gaps,
  rescans,
}: WatchStatus): WatchReport {
  return {
    state,
    reason,
    scanned_height: scannedHeight,
    node_height: nodeHeight,
    nodes: nodes.map(({ name, state, detail, height, peers }) => ({
      name,
      state,
      detail,
      height,
      ...(peers && {
        peers: peers.map(({ address, fault, height, isPruned }) => ({
          address,
          fault,
          height,
          pruned: isPruned,
        })),
      }),
    })),
    gaps: gaps.map((gap) => ({ id: gap.id, first_height: gap.firstHeight, last_height: gap.lastHeight })),
    rescans: rescans.map(({ id, nextHeight, lastHeight, error }) => ({
      id,
      next_height: nextHeight,
      last_height: lastHeight,
      error,
    })),
  };
}

export function statusOf(
  network: string,
  { ready, problems, watch, scrub, verifications }: Health,
  stored?: Pick<Status, keyof Stored>,
): Status {
  return {
    version: VERSION,
    network,
    ready,
    watching: watch?.watching ?? false,
    retiring: null,
    restored: null,
    disk: null,
    problems,
    watch: watch ? describeWatch(watch) : null,
    scrub: scrub ?? null,
    verifications: verifications ?? null,
    alerts: null,
    ...(stored ?? { ...NO_NODES, backups: null, breaches: null, healing: null }),
  };
}

/** Like the health check, the reader never fails and never hangs. */
export function statusReader(
  db: Db,
  network: string,
  checkHealth: HealthCheck,
  standing?: Standing,
  alertSetup?: AlertSetup,
): () => Promise<Status> {
  let tipHeight: number | null = null;
  let roll: Roll | undefined;
  const read = sharedRead(() => readStored(db, tipHeight, roll), PATIENCE_MS, KEEP_FACTOR);
  const readQueue = sharedRead(() => readAlertState(db), PATIENCE_MS, KEEP_FACTOR);
  const readStatus = async (): Promise<Status> => {
    const health = await checkHealth();
    if (!health.watch) return statusOf(network, health);
    tipHeight = health.watch.tipHeight;
    roll = health.roll;
    return read().then(
      ({ openBreaches, ...stored }) =>
        statusOf(network, health, {
          ...(health.roll ? listNodes(health.roll, openBreaches) : NO_NODES),
          ...stored,
        }),
      (error: unknown) =>
        statusOf(network, {
          ...health,
          ...judge([...health.problems, databaseProblem(error)], health.watch),
        }),
    );
  };
  return async () => {
    const status = { ...(await readStatus()), ...standing };
    if (!alertSetup) return status;
    // A queue that cannot be read is a problem that the senders raise.
    const queue = status.backups && (await readQueue().catch(() => null));
    return { ...status, alerts: alertStateOf(alertSetup, queue) };
  };
}

export interface Verdict {
  tone: 'good' | 'plain' | 'warn' | 'bad';
  headline: string;
}

export const countBackups = (backups: Status['backups']): number =>
  backups ? backups.lnd.updates + backups.teos.appointments : 0;

/** What is unusual about the tower itself, as labels and words. */
export function* describeStanding({ retiring, restored }: Status): Generator<[string, string]> {
  if (retiring) yield ['Retiring', 'takes no new sessions or users, and watches what it holds'];
  if (restored)
    yield [
      'Restored',
      `${formatTime(restored.at)}, from a backup of ${formatTime(restored.backup_created_at)}`,
    ];
}

/** Null where the source is well, or a problem has given the cause already. */
export function explainSource({ detail }: SourceReport, { problems }: Status): string | null {
  return detail === null || problems.some(({ message }) => message.includes(detail)) ? null : detail;
}

const UNANSWERED = ['breach-invalid', 'breach-unclaimed', 'deadline'];

/** The problems decide, since they know a bad record that stands beside a good one for the same breach. */
function isBreachUnanswered({ problems, breaches }: Status): boolean {
  const isRefused = breaches?.most_urgent.some(({ refused }) => refused) ?? true;
  return problems.some(({ key }) => UNANSWERED.includes(key) || (key === 'penalty-refused' && isRefused));
}

/** The nodes that must act themselves, while there is time. */
export function victimsOf(status: Status): NodeName[] {
  const breaches = isBreachUnanswered(status) ? (status.breaches?.most_urgent ?? []) : [];
  const unanswered = breaches.filter((breach) => isAlarming(breach) && breach.settled_by === null);
  return [...new Map(unanswered.map(({ node }) => [node.id, node])).values()];
}

export function verdictOf(status: Status): Verdict {
  const { ready, watching, problems, backups, breaches, retiring } = status;
  if (!ready) return { tone: 'bad', headline: watching ? 'Not fully protected' : 'Not protected' };
  if (isBreachUnanswered(status)) return { tone: 'bad', headline: 'A breach needs action' };
  if (problems.some(({ key }) => key === 'breach-lost'))
    return { tone: 'bad', headline: 'A breach went unpunished' };
  if (problems.length > 0) return { tone: 'warn', headline: 'Needs attention' };
  if (breaches && breaches.pending > 0) {
    return { tone: 'warn', headline: 'Answering a breach' };
  }
  // A tower that no node backs up to is healthy, and protects nobody.
  if (countBackups(backups) === 0) return { tone: 'plain', headline: 'Watching, with nothing to guard yet' };
  return retiring
    ? { tone: 'plain', headline: 'Protected, but retiring' }
    : { tone: 'good', headline: 'Protected' };
}

export function formatHeight(height: number | null): string {
  return height === null ? 'none' : formatCount(height);
}
