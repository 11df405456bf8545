// Alerts about breaches and stuck sessions. They follow from what is stored, so a restart loses none.
import { countUntriedAlerts, following, queueAlerts, readLastAlert } from '../store/tower/alerts.js';
import { listUntoldNews, type BreachAlertType } from '../store/breaches/alerts.js';
import { hasNewlyStuck } from '../store/lnd/session-reports.js';
import type { Services } from '../store/services.js';
import { describeBreach, explainBreach, formatCountdown, type BreachReport } from './breaches.js';
import { explainStuckSessions } from './health.js';
import { reportStuckSessions } from './status.js';
import { composeAlert } from './webhook.js';

const LONGEST_QUEUE = 50;
const HEADLINES: Record<BreachAlertType, string> = {
  breach_seen: 'breach seen',
  penalty_stuck: 'penalty stuck near its deadline',
  penalty_confirmed: 'penalty confirmed',
  penalty_invalid: 'breach cannot be punished',
  breach_settled: 'breach settled',
};

function wording(type: BreachAlertType, breach: BreachReport): string {
  const countdown = formatCountdown(breach);
  return `${HEADLINES[type]}: ${breach.breach_txid}; ${explainBreach(breach)}${countdown ? ` (${countdown})` : ''}`;
}

export async function queueBreachNews(
  { store: { db }, network }: Services,
  tipHeight: number | null,
): Promise<void> {
  // A long queue goes in order of arrival, so news waits outside it, where a flood must take turns.
  if ((await countUntriedAlerts(db)) >= LONGEST_QUEUE) return;
  const alerts = (await listUntoldNews(db, tipHeight)).map(({ type, key, row }) => {
    const breach = describeBreach(row, tipHeight);
    // A teos penalty can be too large for a receiver, which would then refuse the alert for ever.
    const alert = composeAlert(network, type, wording(type, breach), { ...breach, raw_penalty: undefined });
    return { key, subject: `breach:${breach.breach_txid}`, ...alert };
  });
  await queueAlerts(db, alerts);
}

/** One alert covers all stuck sessions, and the next comes only for new ones, after `quietMs`. */
export async function queueStuckNews({ store: { db }, network }: Services, quietMs: number): Promise<void> {
  const subject = 'sessions';
  const last = await readLastAlert(db, subject);
  if ((last && last.age_ms < quietMs) || !(await hasNewlyStuck(db, last?.created_at))) return;
  const stuck = await reportStuckSessions(db);
  const alert = composeAlert(network, 'sessions_stuck', explainStuckSessions(stuck.stuck_sessions), stuck);
  await queueAlerts(db, [{ ...following(subject, last), ...alert }]);
}
