// Alerts about breaches and stuck sessions. They follow from what is stored, so a restart loses none.
import {
  hasRecentBreach,
  listBreachedNodes,
  listUntoldNews,
  type BreachAlertType,
} from '../../store/breaches/alerts.js';
import type { ReportedBreach } from '../../store/breaches/reports.js';
import { defaultName, OWN_NODE } from '../../store/db/node-ids.js';
import { hasNewlyStuck } from '../../store/lnd/session-reports.js';
import type { Services } from '../../store/services.js';
import {
  countBreachAlertsOfLastDay,
  countUntriedAlerts,
  queueAlerts,
  readLastAlert,
} from '../../store/tower/alerts.js';
import { describeBreach, explainBreach, formatCountdown, type BreachReport } from '../breaches.js';
import type { Problem } from '../health.js';
import { reportStuckSessions } from '../status.js';
import { isGuest, type Channel } from './channels.js';
import { composeAlert, type Priority, type Words } from './compose.js';
import { composeBeginning, subjectOf } from './problem-words.js';

const LONGEST_QUEUE = 50;
// ntfy.sh takes 250 messages a day. Junk costs nothing to file, and must not use them up.
const UNPROVEN_TO_NTFY = 50;

const HEADLINES: Record<BreachAlertType, [headline: string, Priority]> = {
  breach_seen: ['breach seen', 'high'],
  penalty_refused: ['penalty refused', 'urgent'],
  penalty_stuck: ['penalty stuck near its deadline', 'urgent'],
  penalty_confirmed: ['penalty confirmed', 'default'],
  penalty_invalid: ['breach cannot be punished', 'urgent'],
  breach_settled: ['breach settled', 'default'],
};

const ONLINE = 'Start the node now, with its current data: it must be online before the deadline.';

/** A refusal names the tower's Bitcoin node, and may quote its address. */
function withoutHosts(row: ReportedBreach): ReportedBreach {
  return {
    ...row,
    last_refusal: row.last_refusal && `the tower's note is "${row.last_refusal_kind ?? 'other'}"`,
    cause: row.cause?.replace(/ rejected by .*/s, " rejected by the tower's Bitcoin nodes") ?? null,
  };
}

function adviceOn(row: ReportedBreach, breach: BreachReport, isForGuest: boolean): string {
  const show = `\`bartizan breaches show ${breach.id}\``;
  if (breach.settled_by === 'cheater')
    return 'Bring the node online, since it can still claim its own balance.';
  if (breach.spent_height !== null) return 'Nothing needs doing.';
  if (breach.state === 'invalid' || breach.void) return ONLINE;
  const isRefused = row.last_refusal !== null && row.last_refusal_kind !== 'relayed';
  if (!isRefused && !breach.near_deadline)
    return 'Usually nothing needs doing. It does no harm to bring the node online, with its current data.';
  return isForGuest
    ? `${ONLINE} Failing that, ask the tower's owner for the raw penalty, to give to a miner.`
    : `${ONLINE} Failing that, ${show} prints the raw penalty, to give to a miner.`;
}

function wordsOn(
  type: BreachAlertType,
  row: ReportedBreach,
  breach: BreachReport,
  isForGuest: boolean,
): Words {
  const [headline, usual] = HEADLINES[type];
  const { id, name } = breach.node;
  // A stranger can register as a teos user and file junk under any txid. That must not sound the loudest alarm.
  const isStranger = !isForGuest && id.startsWith('teos:') && name === defaultName(id);
  const isCredible = row.is_checked || row.to_local !== null || !isStranger;
  const priority = breach.settled_by === 'cheater' && usual === 'default' ? 'high' : usual;
  const whose = name === OWN_NODE ? 'your own node' : name;
  const countdown = formatCountdown(breach);
  return {
    title: `${headline}, for ${whose}`,
    message: `${headline}: ${breach.breach_txid}, for ${whose}; ${explainBreach(breach)}${countdown ? ` (${countdown})` : ''}`,
    action: adviceOn(row, breach, isForGuest),
    priority: isCredible ? priority : priority === 'urgent' ? 'high' : 'default',
  };
}

/** Returns whether there may be more to tell soon. */
export async function queueBreachNews(
  { store: { db }, network }: Services,
  channels: Pick<Channel, 'id' | 'kind'>[],
  tipHeight: number | null,
): Promise<boolean> {
  if (!(await hasRecentBreach(db))) return false;
  // Read after the operator's news is queued, so that no fault in the guests' tables keeps that back.
  let breached: Set<string> | undefined;
  let hasMore = false;
  for (const { id: channel, kind } of channels) {
    const isForGuest = isGuest(channel);
    if (isForGuest && !(breached ??= await listBreachedNodes(db)).has(channel)) continue;
    // A long queue goes in order of arrival, so news waits outside it, where a flood must take turns.
    if ((await countUntriedAlerts(db, channel)) >= LONGEST_QUEUE) {
      hasMore = true;
      continue;
    }
    const news = await listUntoldNews(db, tipHeight, {
      channel,
      nodeId: isForGuest ? channel : undefined,
      onlyBelieved: kind === 'ntfy' && (await countBreachAlertsOfLastDay(db, channel)) >= UNPROVEN_TO_NTFY,
    });
    const alerts = news.map(({ type, key, row }) => {
      const breach = describeBreach(isForGuest ? withoutHosts(row) : row, tipHeight);
      // A teos penalty can be too large for a receiver, which would then refuse the alert for ever.
      const data = { ...breach, raw_penalty: undefined };
      const alert = composeAlert(network, type, wordsOn(type, row, breach, isForGuest), data);
      return { channel, key, subject: `breach:${breach.breach_txid}`, ...alert };
    });
    await queueAlerts(db, alerts);
    hasMore ||= alerts.length > 0;
  }
  return hasMore;
}

/** While the problem `stuck` lasts, it is told again for sessions that have newly got stuck, after `quietMs`. */
export async function queueStuckNews(
  { store: { db }, network }: Services,
  channel: string,
  stuck: Problem,
  quietMs: number,
): Promise<void> {
  const subject = subjectOf(stuck);
  const last = await readLastAlert(db, channel, subject);
  if (last?.type !== 'sessions_stuck' || last.age_ms < quietMs) return;
  if (!(await hasNewlyStuck(db, last.created_at))) return;
  const alert = composeBeginning(network, channel, stuck, await reportStuckSessions(db));
  // Of the processes that saw the same last one, one gets this key.
  await queueAlerts(db, [{ channel, subject, key: `${subject}:after:${last.id}`, ...alert }]);
}
