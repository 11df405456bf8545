// The sessions and users that damage has touched, as people read it.
import { formatCount, formatRange, plural } from '../common/format.js';
import type { Census, SessionDamage, UserDamage } from '../store/damage/census.js';
import type { Span } from '../store/damage/findings.js';
import { printLine } from './output.js';

function formatSeqs(spans: Span[], count: number): string {
  if (spans.length === 0) return '';
  const named = spans.reduce((sum, [first, last]) => sum + last - first + 1, 0);
  const list = spans.map(([first, last]) => formatRange(first, last)).join(', ');
  return ` (${named > count ? 'among ' : ''}sequence numbers ${list}${named < count ? ', and others' : ''})`;
}

function* ownerFaults(owner: SessionDamage | UserDamage, noun: string): Generator<string> {
  const ranges = (kind: 'missing' | 'unproven' | 'unfindable'): string =>
    'id' in owner ? formatSeqs(owner[`${kind}_ranges`], owner[kind]) : '';
  if (owner.record_lost) yield `its own row is lost, and it still has ${plural(owner.held, noun)}`;
  if (owner.uncounted) yield 'its count was lost, so it may have had more than it has';
  if ('id' in owner && owner.terms_differ) yield 'its type or fee rate has changed';
  if (owner.missing > 0) yield `${plural(owner.missing, noun)} missing${ranges('missing')}`;
  if (owner.unproven > 0)
    yield `${plural(owner.unproven, noun)} watched, but perhaps altered${ranges('unproven')}`;
  if (owner.unfindable > 0)
    yield `${plural(owner.unfindable, noun)} not found by hint${ranges('unfindable')}`;
  if ('locators' in owner && owner.locators.length > 0) yield `locators ${owner.locators.join(', ')}`;
}

export function printOwners({ sessions, users, lnd, teos }: Census): void {
  for (const session of sessions) {
    const name = `session ${session.id} (${session.client_key ?? 'key unknown'})`;
    printLine(`  ${name}: ${[...ownerFaults(session, 'update')].join('; ')}`);
  }
  for (const user of users)
    printLine(`  teos user ${user.user_id}: ${[...ownerFaults(user, 'appointment')].join('; ')}`);
  const unlisted = lnd.damaged_owners + teos.damaged_owners - sessions.length - users.length;
  if (unlisted > 0) printLine(`  and ${formatCount(unlisted)} more`);
}
