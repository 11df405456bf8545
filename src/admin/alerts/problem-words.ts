// Which problems a channel hears of, and in what words.
import type { Health, Problem } from '../health.js';
import { isGuest } from './channels.js';
import { composeAlert, type AlertType, type Priority } from './compose.js';

export const NOT_WATCHING = 'not-watching';
export const STUCK_SESSIONS = 'stuck-sessions';

const STATUS = 'Run `bartizan status`.';
const SCRUB = 'Run `bartizan scrub`.';
const DISK = "Look at the database's disk. Clients keep their backups and try again.";
const BREACHES = 'Run `bartizan breaches list --open`, and have the victim bring the node online.';
const TEST = 'Run `bartizan alerts test`.';
const QUEUE = 'Look at the database and its disk, and run `bartizan alerts list`.';

/** By the key, or by what it has before a node's id. Any other problem is sent under its key. */
const WORDS: Record<string, [title: string, action: string, Priority?]> = {
  [NOT_WATCHING]: [
    'the tower is not watching',
    'Mend the cause: the blocks that were missed are then read. Until then, keep your node online.',
  ],
  broadcast: ['a Bitcoin node cannot answer a breach', "Check that node's peers and its RPC whitelist."],
  database: [
    'the database is down',
    'Look at Postgres and its disk. Clients keep their backups and try again.',
  ],
  damage: ['the store is damaged', `${SCRUB} Keep your latest backup of the tower.`],
  storing: ['backups cannot be stored', DISK],
  'teos-storing': ['teos backups cannot be stored', DISK],
  gaps: ['blocks were never read', 'Add a Bitcoin node that has them, or run `bartizan gaps`.'],
  rescan: ['an earlier block cannot be read', 'Check the Bitcoin node, or add one that has the block.'],
  'other-database': ['the backups are in another database', 'Correct --database-url, or restore a backup.'],
  'max-bytes': ['the tower is running out of room', 'Raise --max-bytes, and restart the tower.'],
  'max-sessions': ['the tower is running out of sessions', 'Raise --max-sessions, and restart the tower.'],
  'set-aside': [
    "a breach's backup cannot be opened",
    `Have the victim bring the node online. ${SCRUB}`,
    'urgent',
  ],
  penalty: [
    'a penalty cannot be sent',
    'Mend the Bitcoin node, or send the raw penalty from `bartizan breaches show` elsewhere.',
    'urgent',
  ],
  opening: ['backups are slow to open', 'Nothing needs doing unless it lasts.'],
  deadline: ['a penalty is near its deadline', BREACHES, 'high'],
  'penalty-refused': ['a penalty is refused', BREACHES],
  'breach-invalid': ['a breach has no usable penalty', BREACHES],
  'breach-unclaimed': ['a penalty is void', BREACHES, 'high'],
  'breach-lost': ['a cheater has swept a breach', 'Run `bartizan breaches list`, and keep the log.'],
  [STUCK_SESSIONS]: ['sessions are stuck', 'Restart the tower with --heal.'],
  'unguarded-states': [
    'revoked states are unguarded',
    'Import the tower that has them, or close the channel.',
  ],
  nodes: ['a Bitcoin node is ailing', 'Check that node. The others are watching.'],
  tor: ['the onion service is down', 'Check that Tor runs and has circuits.'],
  scrub: ['the scrub could not be finished', SCRUB],
  key: ['the key and the database do not belong together', 'Check --datadir and --database-url.'],
  'teos-expiry': ['teos subscriptions cannot be updated', 'Look at the database.'],
  'more-nodes': ['more teos users are in trouble', 'Run `bartizan teos users`.'],
  'node-check': ['the nodes cannot be checked', 'Look at the database.'],
  webhook: ['the webhook fails', TEST],
  ntfy: ['ntfy fails', TEST],
  heartbeat: ['the heartbeat fails', 'Check --heartbeat-url and its service.'],
  'guest-alerts': [
    "a guest's alert address fails",
    'Ask the guest, and change it with `bartizan invite set NAME --alert-url`.',
  ],
  'outage-alerts': ['alerts cannot be recorded', QUEUE],
  'queueing-alerts': ['alerts cannot be queued', QUEUE],
  'sending-alerts': ['alerts cannot be sent', QUEUE],
  'node-refused': [
    'is being refused',
    'Its new channel states are not guarded: keep the node online until this is mended.',
    'high',
  ],
  'node-quota': ['is near its quota', 'Have the quota raised before backups are refused.'],
  'node-silent': ['has gone silent', 'Check that the node runs and reaches the tower.'],
};

const CANNOT_GUARD = 'the tower may miss a breach, or be unable to answer it';
const CANNOT_STORE = 'the tower cannot take new backups';

/** All that a guest hears of the tower's critical problems. Their own words may name hosts and other nodes. */
const OUTAGES: Record<string, string> = {
  [NOT_WATCHING]: 'not watching the chain: new blocks are not being read',
  broadcast: CANNOT_GUARD,
  damage: CANNOT_GUARD,
  gaps: CANNOT_GUARD,
  rescan: CANNOT_GUARD,
  'other-database': CANNOT_GUARD,
  storing: CANNOT_STORE,
  'teos-storing': 'the tower cannot take new teos backups',
  'max-bytes': CANNOT_STORE,
  tor: 'the tower cannot be reached',
};

/** A tower that cannot read its database is not watching either. */
export function problemsOf({ watch, problems }: Health): Problem[] {
  const cause = problems.find(({ key }) => key === 'database' || key === 'damage');
  if (watch || !cause) return problems;
  const outage = { ...cause, key: NOT_WATCHING, message: `not watching the chain: ${cause.message}` };
  return [outage, ...problems.filter(({ key }) => key !== NOT_WATCHING)];
}

export function problemsFor(channel: string, problems: Problem[]): Problem[] {
  // News that a channel fails would reach it only once that is over.
  if (!isGuest(channel)) return problems.filter(({ key }) => key !== channel);
  return problems.flatMap((found) => {
    if (found.node) return found.node.id === channel ? found : [];
    const message = found.severity === 'critical' ? OUTAGES[found.key] : undefined;
    return message === undefined ? [] : { ...found, message };
  });
}

/** Earlier releases' alerts may still wait under the first two. */
export function subjectOf({ key }: Problem): string {
  return key === NOT_WATCHING ? 'watch' : key === STUCK_SESSIONS ? 'sessions' : `problem:${key}`;
}

function wordsOn(
  channel: string,
  { key, node, message }: Problem,
): [title: string, action: string, Priority?] {
  if (!node && isGuest(channel))
    return [
      key === NOT_WATCHING ? 'the tower is not watching' : message,
      "Keep your node online, and tell the tower's owner if it lasts.",
    ];
  const [title, ...rest] = WORDS[key.replace(/:.*/, '')] ?? [
    node ? 'needs attention' : `problem ${key}`,
    STATUS,
  ];
  return [node ? `${node.name} ${title}` : title, ...rest];
}

type Composed = { type: AlertType; body: string };

/** `facts` join the problem in the alert's data. */
export function composeBeginning(network: string, channel: string, found: Problem, facts: object): Composed {
  const [title, action, priority = found.severity === 'critical' ? 'high' : 'default'] = wordsOn(
    channel,
    found,
  );
  const data = { ...found, ...facts };
  if (found.key !== NOT_WATCHING) {
    const type = found.key === STUCK_SESSIONS ? 'sessions_stuck' : 'problem_began';
    return composeAlert(network, type, { title, message: found.message, action, priority }, data);
  }
  const reason = found.message.replace(/^not watching the chain: /, '');
  const words = { title, message: `${title}: ${reason}`, action, priority };
  return composeAlert(network, 'not_watching', words, { ...data, reason });
}

export function composeEnd(network: string, channel: string, found: Problem, facts: object): Composed {
  const isOutage = found.key === NOT_WATCHING;
  const title = isOutage ? 'the tower is watching again' : `resolved: ${wordsOn(channel, found)[0]}`;
  const words = { title, message: title, action: 'Nothing needs doing.', priority: 'low' } as const;
  return isOutage
    ? composeAlert(network, 'watching_again', words, { ...found, ...facts, reason: null })
    : composeAlert(network, 'problem_ended', words, { ...found, ...facts });
}
