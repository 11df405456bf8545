// An alert as a call to a webhook, signed in our own way and in that of Standard Webhooks.
import { createHmac } from 'node:crypto';
import type { Payload } from './call-out.js';
import { parseBody } from './compose.js';

const PREFIX = 'whsec_';
const STANDARD_SECRET = /^whsec_[A-Za-z0-9+/]{2,}={0,2}$/;

/** The secret as the libraries of Standard Webhooks take it. */
export function standardSecret(secret: string): string {
  return STANDARD_SECRET.test(secret) ? secret : PREFIX + Buffer.from(secret).toString('base64');
}

/** It tells nothing of the operator's, so a guest can forge no alert but its own. */
export function guestSecret(secret: string, nodeId: string): string {
  return PREFIX + createHmac('sha256', secret).update(`guest ${nodeId}`).digest('base64');
}

export function webhookPayload(body: string, secret: string): Payload {
  const timestamp = String(Math.floor(Date.now() / 1000));
  const { id = '' } = parseBody(body);
  const standardKey = Buffer.from(standardSecret(secret).slice(PREFIX.length), 'base64');
  const ours = createHmac('sha256', secret).update(`${timestamp}.${body}`).digest('hex');
  const standard = createHmac('sha256', standardKey).update(`${id}.${timestamp}.${body}`).digest('base64');
  return {
    body,
    headers: {
      'content-type': 'application/json',
      'x-bartizan-timestamp': timestamp,
      'x-bartizan-signature': `sha256=${ours}`,
      'webhook-id': id,
      'webhook-timestamp': timestamp,
      'webhook-signature': `v1,${standard}`,
    },
  };
}
