// What is wrong with the breaches on record, the same from every process.
import { sql, type RawBuilder } from 'kysely';
import { displayHash } from '../../../wire/hash.js';
import { plural } from '../../common/format.js';
import type { Finding } from '../../common/troubles.js';
import {
  isBeingOpened,
  isBelieved,
  isOpen,
  isPending,
  isUnclaimed,
  judgedRows,
  summary,
} from './conditions.js';
import type { Db } from '../db/database.js';
import { ASSUMED_CSV_DELAY, isHalfGone } from './deadline.js';
import { readBacklog } from '../watch/matches.js';

export const BREACH_PROBLEM_KEYS = [
  'set-aside',
  'opening',
  'breach-lost',
  'deadline',
  'penalty-refused',
  'breach-unclaimed',
  'breach-invalid',
] as const;

interface Tally {
  key: (typeof BREACH_PROBLEM_KEYS)[number];
  count: number;
  /** Of the clocks that still run. One that has run out must not hide them. */
  least_left: number | null;
  overdue: number;
}

const SLOW_OPENING_MS = 5000;
const SEE = 'see `bartizan breaches list`';

async function tally(db: Db, tipHeight: number): Promise<Tally[]> {
  const since = tipHeight - ASSUMED_CSV_DELAY;
  const deadline = sql`breach_height + coalesce(csv_delay, ${sql.lit(ASSUMED_CSV_DELAY)})`;
  const isLate = sql`${isOpen} and ${isPending} and is_checked and ${isHalfGone(tipHeight)} and ${deadline} > ${since}`;
  const isRefused = sql`${isOpen} and ${isPending} and state = 'detected' and last_refusal is not null`;
  const clock = (rows: RawBuilder<unknown>, name: string): RawBuilder<unknown> => sql`
    bool_or(${rows}) as ${sql.raw(`is_${name}`)}, min(deadline_height) filter (where ${rows}) as ${sql.raw(`${name}_by`)}`;
  const { rows } = await sql<Tally>`
    select key, count(*) as count, min(ends) filter (where ends > ${tipHeight}) - ${tipHeight} as least_left,
      count(*) filter (where ends <= ${tipHeight}) as overdue
    from (
      select breach_txid, ${summary}, ${clock(isLate, 'late')},
        ${clock(sql`${isOpen} and ${isUnclaimed} and is_void`, 'voided')},
        ${clock(sql`${isOpen} and ${isUnclaimed} and not is_void`, 'botched')},
        bool_or(${isOpen} and settled_by = 'cheater' and (${isBelieved} or spent_height > ${since}))
          as has_loss,
        bool_or(${isRefused} and is_checked and breach_height is not null) as is_refused,
        bool_or(${isRefused} and breach_height > ${since}) as is_any_refused,
        bool_or(state = 'sent' and is_checked) as is_sent,
        bool_or(state = 'invalid' and to_local is null and dismissed_at is null and breach_height > ${since}) as has_junk
      from ${judgedRows} as judged where closed_at is null or breach_height > ${since} group by breach_txid
    ) as b, lateral (values
      ('breach-lost', has_loss, null),
      ('deadline', is_late, late_by),
      ('penalty-refused', case when is_answered then is_refused and not is_sent else is_any_refused end, null),
      ('breach-unclaimed', is_voided and not guards_to_local, voided_by),
      ('breach-invalid', is_botched and not guards_to_local or has_junk and not (is_answered or is_mended or is_voided)
        and not ${isBeingOpened('b.breach_txid', 'first_seen_at')}, botched_by)
    ) as found (key, applies, ends)
    where applies group by key`.execute(db);
  return rows;
}

function describe({ key, count, least_left, overdue }: Tally): string {
  const breaches = plural(count, 'breach', 'breaches');
  const clocks = [
    ...(least_left === null ? [] : [`${plural(least_left, 'block')} left`]),
    ...(overdue === 0 ? [] : [count === 1 ? 'past its deadline' : `${overdue} past the deadline`]),
  ];
  const countdown = clocks.length > 0 ? ` (${clocks.join('; ')})` : '';
  switch (key) {
    case 'deadline':
      return (
        `${breaches} still unpunished with half of the time gone${countdown}. A tower cannot raise its fee: ` +
        '`bartizan breaches show` gives the raw penalty to take elsewhere'
      );
    case 'breach-unclaimed':
      return `${breaches} whose penalty is void, with to_local still open${countdown}. The victim must bring the node online to claim it: ${SEE}`;
    case 'breach-invalid':
      return `${breaches} with no usable penalty${countdown}. The victim must bring the node online: ${SEE}`;
    case 'breach-lost':
      return `${breaches} swept by the cheater: ${SEE}`;
    default:
      return `${breaches} with a penalty that no node has accepted: ${SEE}`;
  }
}

/** What a client can cause is a warning: it must not take the tower out of service. */
export async function readBreachProblems(db: Db, tipHeight: number | null): Promise<Finding[]> {
  const problems = (await tally(db, tipHeight ?? 0)).map((found): Finding => ({
    key: found.key,
    severity: 'warning',
    message: describe(found),
  }));
  const { matches, ageMs, setAside, example } = await readBacklog(db);
  if (example) {
    const message =
      `a backup for ${plural(setAside, 'breach', 'breaches')} cannot be opened, and is tried again ` +
      `(${displayHash(example.breach_txid)}: ${example.error})`;
    problems.push({ key: 'set-aside', severity: 'critical', message });
  }
  if (matches > setAside && ageMs > SLOW_OPENING_MS) {
    const message = `the backups under ${plural(matches - setAside, 'matched hint')} are still being opened`;
    problems.push({ key: 'opening', severity: 'warning', message });
  }
  const rank = ({ key }: Finding): number => BREACH_PROBLEM_KEYS.findIndex((each) => each === key);
  return problems.sort((a, b) => rank(a) - rank(b));
}
