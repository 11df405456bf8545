// The answer to `towerstatus`: whether the node is protected at this moment, and if not, why.
import type { KeptTower, KeptTowerStatus, PenaltyKeeper } from '../client/index.js';
import { isOnion } from '../common/hosts.js';
import { coverageByChannel, isClosed, type Survey } from './channel-watch.js';
import { assess, type ChannelFacts, type Protection } from './protection.js';
import { describeState, netAddress } from './tower-commands.js';
import type { Vault } from './vault.js';

const WAIT_MS = 5000;
const WAIT_THROUGH_TOR_MS = 20_000;
const MOST_RANGES = 1000;

const NO_TOWER = 'no tower is registered: run registertower';
const LIMIT =
  "A penalty takes the peer's balance only. The HTLCs of a revoked state can be claimed by this node alone.";

interface Asked extends KeptTowerStatus {
  tower: KeptTower;
  isTrusted: boolean;
  isConfirmed: boolean;
}

async function ask(tower: KeptTower, isProxyForAll: boolean): Promise<Asked> {
  const hasAnswered = await tower.confirm(
    isProxyForAll || isOnion(tower.address.host) ? WAIT_THROUGH_TOR_MS : WAIT_MS,
  );
  const status = await tower.status();
  const isTrusted = status.isSubscribed && status.state !== 'misbehaving';
  return { ...status, tower, isTrusted, isConfirmed: isTrusted && hasAnswered };
}

function towerFault({
  isConfirmed,
  isSubscribed,
  state,
  subscriptionExpiry,
  lastError,
}: Asked): string | undefined {
  if (isConfirmed) return undefined;
  if (state === 'misbehaving') return `it is misbehaving: ${lastError}`;
  if (isSubscribed) return lastError ?? 'it has not said in time what it holds';
  const cause = lastError ?? 'the tower is behind the chain, or on another';
  return `its subscription, until block ${subscriptionExpiry}, has run out or is denied: ${cause}`;
}

function describeChannel(
  id: string,
  { channel }: ChannelFacts,
  protection: Protection,
  faults: string[],
): { protected: boolean; [field: string]: unknown } {
  const { revoked, guarded, dust, unguarded, reasons } = protection;
  const unsaid = unguarded.some(({ cause }) => cause === 'no_tower')
    ? faults.filter((each) => each !== NO_TOWER)
    : faults;
  const texts = isClosed(channel) ? [] : [...reasons.map(({ text }) => text), ...unsaid];
  return {
    channel_id: id,
    short_channel_id: channel?.shortId,
    peer_id: channel?.peerId,
    state: channel?.state,
    protected: texts.length === 0,
    revoked,
    guarded,
    unguarded: revoked - guarded,
    dust,
    reason: [...new Set(texts)].join('; ') || undefined,
    unguarded_states: unguarded
      .flatMap(({ cause, states }) => states.map(([start, end]) => ({ first: start, last: end - 1, cause })))
      .sort((a, b) => a.first - b.first)
      .slice(0, MOST_RANGES),
  };
}

/** The towers are asked after the survey, so that a state which is revoked meanwhile does not count against them. */
export async function towerStatus(
  survey: Survey,
  vault: Vault,
  keeper: PenaltyKeeper | undefined,
  isProxyForAll: boolean,
): Promise<object> {
  const towers = await Promise.all((keeper?.towers() ?? []).map((tower) => ask(tower, isProxyForAll)));
  const idsOf = (some: Asked[]): Set<string> => new Set(some.map(({ tower }) => tower.id));
  const trusted = idsOf(towers.filter(({ isTrusted }) => isTrusted));
  const confirmed = idsOf(towers.filter(({ isConfirmed }) => isConfirmed));
  const coverage = await coverageByChannel(keeper);

  const faults = [vault.fault, survey.nodeFault].filter((fault) => fault !== undefined);
  if (!keeper && faults.length === 0) faults.push('the plugin is only now opening its folder');
  if (keeper && towers.length === 0) faults.push(NO_TOWER);
  if (confirmed.size === 0)
    faults.push(...towers.map((each) => `the tower ${each.tower.id}: ${towerFault(each)}`));

  const channels = [...survey.channels].map(([id, seen]) => {
    const facts = { ...seen, coverage: coverage.get(id), trusted, confirmed };
    return describeChannel(id, facts, assess(facts), faults);
  });
  const exposed = channels.filter((channel) => !channel.protected).length;
  if (exposed > 0) faults.push(`${exposed} of ${channels.length} channels are not protected`);

  return {
    protected: faults.length === 0,
    reason: faults.join('; ') || undefined,
    limit: LIMIT,
    warnings: [...vault.warnings],
    towers: towers.map((each) => ({
      tower_id: each.tower.id,
      net_addr: netAddress(each.tower),
      status: describeState(each),
      confirmed: each.isConfirmed,
      reason: towerFault(each) ?? each.lastError,
      subscription_expiry: each.subscriptionExpiry,
      held: each.held,
      pending: each.pending,
      invalid: each.refused,
    })),
    channels,
  };
}
