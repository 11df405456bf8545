// What went out and what waits, for `bartizan alerts list`.
import type { Db } from '../../store/db/database.js';
import type { Page } from '../../store/db/page.js';
import { listAlerts, readBacklogs, readChannelNames } from '../../store/tower/alerts.js';
import { readPage } from '../lookup.js';
import { isGuest } from './channels.js';
import { parseBody, type Priority } from './compose.js';

export interface AlertReport {
  id: number;
  type: string;
  /** Of the problem that it tells. */
  key: string | null;
  /** `webhook`, `ntfy`, or the id of the guest's node. */
  channel: string;
  /** The guest's name, or null for the operator's channels. */
  guest: string | null;
  priority: Priority | null;
  title: string | null;
  message: string | null;
  state: 'delivered' | 'waiting';
  created_at: string;
  delivered_at: string | null;
  attempts: number;
  next_attempt_at: string | null;
  last_error: string | null;
}

export async function reportAlerts(
  db: Db,
  page: Page,
  onlyWaiting: boolean,
): Promise<{ alerts: AlertReport[]; waiting: number; next: number | null }> {
  const { rows, next } = await readPage(page, (each) => listAlerts(db, each, onlyWaiting));
  const names = await readChannelNames(db, rows.map(({ channel }) => channel).filter(isGuest));
  const alerts = rows.map(({ id, type, channel, body, attempts, last_error, ...times }): AlertReport => {
    const { data, priority, title, message, text } = parseBody(body);
    return {
      id,
      type,
      key: data?.key ?? null,
      channel,
      guest: names.get(channel) ?? null,
      priority: priority ?? null,
      title: title ?? null,
      message: message ?? text ?? null,
      state: times.delivered_at ? 'delivered' : 'waiting',
      created_at: times.created_at.toISOString(),
      delivered_at: times.delivered_at?.toISOString() ?? null,
      attempts,
      next_attempt_at: times.delivered_at ? null : times.next_attempt_at.toISOString(),
      last_error,
    };
  });
  return { alerts, waiting: (await readBacklogs(db)).reduce((sum, { waiting }) => sum + waiting, 0), next };
}
