// Whether anybody will hear of trouble, for the status and the page.
import { formatAge, plural } from '../common/format.js';
import type { Db } from '../store/db/database.js';
import { readBacklogs, readLastDelivery } from '../store/tower/alerts.js';

/** What a running tower was started with. */
export interface AlertSetup {
  /** The operator's own: `webhook` and `ntfy`. */
  channels: string[];
  heartbeat: boolean;
}

/** Of the operator's channels. A guest's address that fails is a problem of its own. */
export interface AlertQueue {
  waiting: number;
  last_delivered_at: string | null;
}

export interface AlertState extends AlertSetup {
  /** There is no channel and no heartbeat. */
  nobody_told: boolean;
  /** Null when the database does not answer. */
  queue: AlertQueue | null;
}

export async function readAlertState(db: Db, channels = ['webhook', 'ntfy']): Promise<AlertQueue> {
  const backlogs = (await readBacklogs(db)).filter(({ channel }) => channels.includes(channel));
  return {
    waiting: backlogs.reduce((sum, { waiting }) => sum + waiting, 0),
    last_delivered_at: (await readLastDelivery(db, channels))?.toISOString() ?? null,
  };
}

export function alertStateOf(setup: AlertSetup, queue: AlertQueue | null): AlertState {
  return { ...setup, nobody_told: setup.channels.length === 0 && !setup.heartbeat, queue };
}

/** One line, to stand after the label "Alerts". */
export function describeAlerts({ channels, heartbeat, nobody_told, queue }: AlertState): string {
  if (nobody_told)
    return 'none, so nobody will be told of trouble: give --ntfy-url, --webhook-url or --heartbeat-url';
  if (channels.length === 0)
    return 'a heartbeat only, which tells of no breach: give --ntfy-url or --webhook-url';
  return [
    `by ${channels.join(' and ')}, ${heartbeat ? 'with a heartbeat' : 'with no heartbeat to tell of a dead tower'}`,
    ...(queue?.last_delivered_at ? [`the last went out ${formatAge(queue.last_delivered_at)}`] : []),
    ...(queue?.waiting ? [plural(queue.waiting, 'waits', 'wait')] : []),
  ].join('; ');
}
