// Tries a wtwire tower as a client would, step by step, and leaves nothing on it.
import { randomBytes } from 'node:crypto';
import { isIP } from 'node:net';
import { blobSize, HINT_SIZE } from '../../wire/blob.js';
import { randomSecretKey } from '../../wire/curve.js';
import { TowerError, type TowerStep } from './errors.js';
import { toHex } from './fields.js';
import { WtwireSession, type WtwireSessionOptions } from './wtwire-session.js';

/** How one step of `checkTower` went. */
export interface CheckStep {
  step: TowerStep;
  ok: boolean;
  /** Why it failed, in words. */
  error?: string;
  /** The tower's code, if it refused. */
  code?: number;
}

/** What `checkTower` found. */
export interface CheckReport {
  /** No step failed. */
  ok: boolean;
  /** The first step that failed. */
  failedStep?: TowerStep;
  /** In the order in which they ended. */
  steps: CheckStep[];
  /** The trial session's id in hex, if the tower may still hold it. */
  leftoverSession?: string;
}

/** For `checkTower`. The trial session's key is made anew. */
export interface CheckOptions extends Omit<WtwireSessionOptions, 'secretKey' | 'onStep'> {
  /** Called as each step ends. */
  onStep?: (step: CheckStep) => void;
}

/**
 * Tries a wtwire tower: opens a session, sends one update of random bytes, and deletes the session. Rejects
 * for bad options only: what the tower does wrong is in the report.
 *
 * @example
 * ```ts
 * import { checkTower, parseTowerUri } from 'bartizan/client';
 *
 * const report = await checkTower({ tower: parseTowerUri('02f1…@tower.example'), network: 'mainnet' });
 * if (!report.ok) console.error(`the step ${report.failedStep} failed`);
 * ```
 */
export async function checkTower(options: CheckOptions): Promise<CheckReport> {
  const steps: CheckStep[] = [];
  const record = (result: CheckStep): void => {
    // The later connections repeat the early steps.
    if (result.ok && steps.some(({ step }) => step === result.step)) return;
    const usedDns = !options.socksProxy && isIP(options.tower.host) === 0;
    if (result.step === 'tcp' && usedDns) record({ step: 'dns', ok: true });
    steps.push(result);
    options.onStep?.(result);
  };
  const attempt = async (step: TowerStep, work: () => Promise<void>): Promise<TowerError | undefined> => {
    try {
      await work();
      record({ step, ok: true });
      return undefined;
    } catch (error) {
      if (!(error instanceof TowerError)) throw error;
      const blamed = step === 'session' ? error.step : step;
      record({ step: blamed, ok: false, error: error.message, code: error.code });
      return error;
    }
  };

  const trial = {
    ...options,
    secretKey: randomSecretKey(),
    onStep: (step: TowerStep) => record({ step, ok: true }),
  };
  const session = new WtwireSession(trial);
  const failure = await attempt('session', () => session.create());
  // Without a reply we cannot know whether the session was made.
  let mayExist = !failure || (failure.step === 'session' && failure.code === undefined);
  if (!failure) {
    const noise = { hint: randomBytes(HINT_SIZE), blob: randomBytes(blobSize(session.policy.blobType)) };
    await attempt('update', () => session.sendUpdates([{ ...noise, seq: 1, isComplete: true }]));
  }
  if (mayExist) {
    // Also after the caller has given up.
    await attempt('delete', async () => {
      const existed = await new WtwireSession({ ...trial, signal: undefined }).delete();
      mayExist = false;
      if (!existed && !failure) throw new TowerError('delete', 'the tower has already lost the session');
    });
  }
  const failedStep = steps.find(({ ok }) => !ok)?.step;
  return { ok: !failedStep, failedStep, steps, leftoverSession: mayExist ? toHex(session.id) : undefined };
}
