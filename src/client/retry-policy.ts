// When a tower that has failed is tried again. Pure: the time and the dice are handed in.
import * as z from 'zod';
import { messageOf } from '../common/errors.js';
import { TowerError } from './errors.js';
import { checked } from './fields.js';
import type { TowerHealth } from './records.js';
import { MisbehaviorError } from './teos-errors.js';

/**
 * When a failing tower is tried again. Up to a quarter is taken off each pause between retries, at random.
 */
export interface RetryPolicy {
  /** The pause after the first failure, which doubles with each further one. One second unless given. */
  firstIntervalMs: number;
  /** The longest pause. Five minutes unless given. */
  maxIntervalMs: number;
  /** A tower that has failed for this long goes idle. One hour unless given. */
  maxRetryTimeMs: number;
  /** An idle tower wakes after this long. One hour unless given. */
  idleDelayMs: number;
}

export const REACHABLE: TowerHealth = { state: 'reachable', failures: 0 };

const MINUTE = 60_000;
const duration = z.number().positive();
const retryPolicy = z.object({
  firstIntervalMs: duration.default(1000),
  maxIntervalMs: duration.default(5 * MINUTE),
  maxRetryTimeMs: duration.default(60 * MINUTE),
  idleDelayMs: duration.default(60 * MINUTE),
});

export const completeRetryPolicy = (given: Partial<RetryPolicy> = {}): RetryPolicy =>
  checked(retryPolicy, given);

export const isStopped = ({ state }: TowerHealth): boolean => state === 'failed' || state === 'misbehaving';

export function isDue(health: TowerHealth, now: number): boolean {
  if (isStopped(health)) return false;
  const { nextAttemptAt, lastFailureAt } = health;
  if (nextAttemptAt === undefined || lastFailureAt === undefined) return true;
  // A clock that was set back must not put the attempt off.
  return now >= Date.parse(nextAttemptAt) || now < Date.parse(lastFailureAt);
}

const iso = (time: number): string => new Date(time).toISOString();

/** `dice`, from 0 to 1, takes up to a quarter off a pause, so that clients do not return all at once. */
export function afterFailure(
  before: TowerHealth,
  error: unknown,
  { now, dice, policy }: { now: number; dice: number; policy: RetryPolicy },
): TowerHealth {
  const run = before.state === 'retrying' ? before : REACHABLE;
  const failure = {
    failures: run.failures + 1,
    failingSince: run.failingSince ?? iso(now),
    lastFailureAt: iso(now),
    lastError: messageOf(error),
  };
  if (error instanceof MisbehaviorError) return { state: 'misbehaving', ...failure };
  if (error instanceof TowerError && error.permanent) return { state: 'failed', ...failure };
  if (now - Date.parse(failure.failingSince) >= policy.maxRetryTimeMs) {
    return { state: 'idle', ...failure, nextAttemptAt: iso(now + policy.idleDelayMs) };
  }
  const pause = Math.min(policy.firstIntervalMs * 2 ** run.failures, policy.maxIntervalMs);
  return { state: 'retrying', ...failure, nextAttemptAt: iso(now + pause * (1 - dice / 4)) };
}
