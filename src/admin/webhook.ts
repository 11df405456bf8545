// The form of an alert, and its signed delivery from the stored queue.
import { createHmac, randomUUID } from 'node:crypto';
import { claimAlert, markDelivered, markFailed, readBacklog } from '../store/tower/alerts.js';
import type { BreachAlertType } from '../store/breaches/alerts.js';
import type { Services } from '../store/services.js';
import { callOut, callTimeoutMs, type Receiver } from './call-out.js';
import { plural } from '../common/format.js';

export type AlertType = BreachAlertType | 'not_watching' | 'watching_again' | 'sessions_stuck';

/** Posts a body. Returns why that failed, or undefined. */
export type Post = (body: string, signal: AbortSignal) => Promise<string | undefined>;

// How long an alert stays this process's own after its call must have ended.
const LEASE_MARGIN_MS = 20_000;
const LONGEST_RETRY_MS = 5 * 60_000;

export function composeAlert(
  network: string,
  type: AlertType,
  message: string,
  data: object,
): { type: AlertType; body: string } {
  const created_at = new Date().toISOString();
  // `text` is the field that Slack, Mattermost and their like show.
  const text = `Bartizan (${network}): ${message}`;
  return { type, body: JSON.stringify({ id: randomUUID(), type, created_at, network, text, data }) };
}

export function webhook(receiver: Receiver, secret: () => Promise<string>): Post {
  return async (body, signal) => {
    const timestamp = String(Math.floor(Date.now() / 1000));
    const signature = createHmac('sha256', await secret())
      .update(`${timestamp}.${body}`)
      .digest('hex');
    const headers = {
      'content-type': 'application/json',
      'x-bartizan-timestamp': timestamp,
      'x-bartizan-signature': `sha256=${signature}`,
    };
    return callOut(receiver, signal, { body, headers });
  };
}

export function retryDelay(attempts: number, firstRetryMs: number): number {
  return Math.min(firstRetryMs * 2 ** (attempts - 1), LONGEST_RETRY_MS);
}

/** Sends what is due, until one fails. No alert is ever given up. */
export async function deliverDue(
  { store: { db }, troubles, log }: Services,
  receiver: Receiver,
  post: Post,
  firstRetryMs: number,
  signal: AbortSignal,
): Promise<void> {
  while (!signal.aborted) {
    const alert = await claimAlert(db, callTimeoutMs(receiver) + LEASE_MARGIN_MS);
    if (!alert) break;
    const failure = await post(alert.body, signal);
    if (failure !== undefined) {
      // Being cut short by a stop is not the receiver's fault.
      if (signal.aborted) await markFailed(db, alert.id, alert.last_error, 0);
      else await markFailed(db, alert.id, failure, retryDelay(alert.attempts, firstRetryMs));
      break;
    }
    await markDelivered(db, alert.id);
    log.info({ alert: alert.type }, 'delivered an alert');
  }
  const { waiting, error } = await readBacklog(db);
  if (error === null) troubles.clear('webhook');
  else
    troubles.raise(
      'webhook',
      'warning',
      `the webhook fails (${error}), with ${plural(waiting, 'alert')} waiting`,
    );
}
