// The terms of a subscription after a registration.
import type { Dialect } from '../../wire/teos.js';
import type { ChainHeight, Subscription } from '../store/teos/users.js';
import { Refusal } from './refusal.js';
import { MAX_U32 } from './requests.js';

export interface Grant {
  slots: number;
  durationBlocks: number;
  dialect: Dialect;
  /** An appointment signed by this user has just been refused, so this registration is not a stranger's. */
  isAwaited: boolean;
}

/**
 * Anyone can renew anyone, and Core Lightning's plugin refuses a renewal that does not raise both numbers.
 * Above these a renewal adds only 1, so that nobody can use up the 32 bits. The user's own has more room,
 * since it must also make up for appointments whose receipts were lost.
 */
const CEILING = 2 ** 31;
const AWAITED_CEILING = 2 ** 31 + 2 ** 30;

export function newSubscription(grant: Grant, { height, isCurrent }: ChainHeight): Subscription {
  // A user who signs appointments and is unknown has registered with a database that was since lost, and
  // accepts only better terms than those.
  const times = grant.isAwaited ? 2 : 1;
  return {
    available_slots: Math.min(times * grant.slots, MAX_U32),
    subscription_start: height,
    subscription_expiry: Math.min(height + times * grant.durationBlocks, MAX_U32),
    provisional_height: isCurrent ? null : height,
  };
}

export function renewedSubscription(
  old: Subscription & { lapsed_at: Date | null },
  grant: Grant,
  { height, isCurrent }: ChainHeight,
): Subscription {
  const ceiling = grant.isAwaited ? AWAITED_CEILING : CEILING;
  const raise = (from: number, to: number): number =>
    Math.min(to <= ceiling ? to : Math.max(from + 1, ceiling), MAX_U32);
  if (old.available_slots === MAX_U32) {
    throw new Refusal('noRegistration', 'the subscription has as many slots as it can hold');
  }
  const expiry = old.subscription_expiry + Math.max(0, height - (old.provisional_height ?? height));
  // python-teos counts from the present, and rust-teos from the old expiry. Neither may shorten it here.
  const wanted =
    grant.dialect === 'python'
      ? Math.max(expiry, height + grant.durationBlocks)
      : Math.max(expiry, height) + grant.durationBlocks;
  return {
    available_slots: raise(old.available_slots, old.available_slots + grant.slots),
    // A new start is a client's only sign that its appointments were deleted.
    subscription_start: old.lapsed_at ? height : old.subscription_start,
    subscription_expiry: raise(expiry, wanted),
    provisional_height: isCurrent ? null : height,
  };
}
