// Which of a channel's revoked states are guarded, and why the others are not. Pure: the facts are handed in.
import type { ChannelCoverage } from '../client/index.js';
import { sizeOf, span, union, within, without, type Ranges } from '../common/ranges.js';
import { splicedStates, type ChannelNote } from './channel-notes.js';
import type { NodeChannel } from './node-view.js';
import { NO_DELAY } from './revocation.js';

export interface ChannelFacts {
  /** The states below this are revoked. */
  count: number;
  /** False if the node may have revoked more than we can see. */
  isCountKnown: boolean;
  /** Undefined if the node does not list it, or cannot be asked. */
  channel: NodeChannel | undefined;
  note: ChannelNote | undefined;
  coverage: ChannelCoverage | undefined;
  /** The towers whose receipts count, and those of them that have just answered. */
  trusted: Set<string>;
  confirmed: Set<string>;
}

const RISKS = {
  unequal_delays:
    'Core Lightning signs an invalid penalty when the two sides of a channel have different delays',
  invalid_penalty: "the node's penalty does not fit the channel",
  lease: "Core Lightning signs an invalid penalty while the peer's funds are leased",
  splice: 'during a splice Core Lightning signs a penalty for one funding transaction only',
  before_plugin: 'revoked before the plugin was installed',
  missed:
    'the plugin has no penalty: a gap in commitnum, from a crash, a full disk, a damaged file, a time without the plugin, or a state in which the peer had only dust',
  damaged: "the plugin's copy of the penalty is damaged",
  no_tower: 'no tower is registered',
  subscription: 'held only by a tower that is misbehaving, or whose subscription has run out',
  refused: 'refused by a tower',
  not_acknowledged: 'no tower has acknowledged the penalty yet',
};
export type Cause = keyof typeof RISKS;

/** These pass by themselves or are a tower's doing, which has its own lines in the log. */
const PASSING: Cause[] = ['no_tower', 'subscription', 'refused', 'not_acknowledged'];

export interface Protection {
  revoked: number;
  guarded: number;
  dust: number;
  unguarded: { cause: Cause; states: Ranges }[];
  /** Empty if the channel is protected. A lasting one has the `key` by which it is logged once. */
  reasons: { text: string; key?: string }[];
}

const MOST_NAMED = 3;

/** The newest runs, by `commitnum`. */
function nameStates(states: Ranges): string {
  const runs = states
    .slice(-MOST_NAMED)
    .map(([start, end]) => (end - start === 1 ? `${start}` : `${start} to ${end - 1}`));
  return `commitnum ${runs.join(', ')}${states.length > MOST_NAMED ? ' and earlier' : ''}`;
}

/** The faults that will spoil the penalties to come, and so count before any state is revoked. */
function foresee({ channel, coverage }: ChannelFacts): [Cause, string][] {
  if (!channel) return [];
  const { theirDelay, ourDelay } = channel;
  // A release that signs the right delay shows it with its first penalty.
  const signsRightly = coverage?.kept.some(({ toSelfDelay }) => toSelfDelay === theirDelay);
  const delays = `the peer must wait ${theirDelay} blocks and this node ${ourDelay}`;
  const faults: [Cause, string | false][] = [
    [
      'unequal_delays',
      theirDelay !== ourDelay &&
        !signsRightly &&
        `${RISKS.unequal_delays}, and here ${delays}. Only a new channel mends it, with watchtime-blocks=${ourDelay}`,
    ],
    ['lease', channel.isLeased && RISKS.lease],
    ['splice', channel.hasRivalFundings && `${RISKS.splice}, and one is under way`],
  ];
  return faults.filter((fault): fault is [Cause, string] => fault[1] !== false);
}

export function assess(facts: ChannelFacts): Protection {
  const { count, channel, note, coverage, trusted, confirmed } = facts;
  const { kept = [], towers = [], damaged = [] } = coverage ?? {};
  const withDelay = (test: (delay: number) => boolean): Ranges =>
    union(...kept.filter(({ toSelfDelay }) => test(toSelfDelay)).map(({ states }) => states));
  const heldBy = (ids?: Set<string>): Ranges =>
    union(...towers.filter(({ id }) => ids?.has(id) ?? true).map(({ held }) => held));

  const all = span(0, count);
  const missing = without(
    all,
    withDelay(() => true),
  );
  const dust = within(missing, span(0, note?.dustBelow ?? 0));
  const isWrong = (delay: number): boolean => delay === NO_DELAY || delay !== (channel?.theirDelay ?? delay);
  const unheld = without(all, heldBy(trusted));

  // A state counts under the first cause that fits it.
  const suspects: [Cause, Ranges][] = [
    ['before_plugin', within(missing, span(0, note?.firstSeenAt ?? 0))],
    ['missed', missing],
    ['unequal_delays', withDelay((delay) => isWrong(delay) && delay === channel?.ourDelay)],
    ['invalid_penalty', withDelay(isWrong)],
    ['lease', channel?.isLeased ? all : []],
    ['splice', note ? (channel ? splicedStates(note, channel) : note.spliced) : []],
    ['subscription', within(unheld, heldBy())],
    ['damaged', within(unheld, damaged)],
    ['refused', within(unheld, union(...towers.map(({ refused }) => refused)))],
    [towers.length === 0 ? 'no_tower' : 'not_acknowledged', unheld],
  ];
  let guarded = without(all, dust);
  const unguarded: Protection['unguarded'] = [];
  for (const [cause, suspected] of suspects) {
    const states = within(guarded, suspected);
    if (states.length > 0) unguarded.push({ cause, states });
    guarded = without(guarded, states);
  }

  const foreseen = new Map(foresee(facts));
  const reasons: Protection['reasons'] = [...foreseen].map(([key, text]) => ({ key, text }));
  for (const { cause, states } of unguarded.filter((each) => !foreseen.has(each.cause))) {
    const text = `${sizeOf(states)} unguarded (${nameStates(states)}): ${RISKS[cause]}`;
    // Each new gap is news, also after an earlier one has been filled.
    const key = cause === 'missed' ? `${cause} ${states.length} ${states.at(-1)?.[0]}` : cause;
    reasons.push(PASSING.includes(cause) ? { text } : { text, key });
  }
  const unconfirmed = sizeOf(without(guarded, heldBy(confirmed)));
  if (unconfirmed > 0)
    reasons.push({ text: `${unconfirmed} are held only by a tower that does not answer now` });
  if (!channel) reasons.push({ text: 'the node does not list this channel, so its penalties are unchecked' });
  else if (!facts.isCountKnown)
    reasons.push({
      text: 'the node does not say how many states are revoked: the next payment will show it',
    });

  return { revoked: count - sizeOf(dust), guarded: sizeOf(guarded), dust: sizeOf(dust), unguarded, reasons };
}
