// What a teos tower's refusals mean, in both dialects.
import * as z from 'zod';
import type { Dialect } from '../../wire/teos.js';
import { printable } from '../common/text.js';
import { TowerError } from './errors.js';
import type { JsonReply } from './http.js';

/**
 * The user is unknown, out of slots or expired. Registering again mends all three, unless the error is
 * `permanent`: then registering is what the tower refused.
 */
export class SubscriptionError extends TowerError {
  override name = 'SubscriptionError';
}

/** A receipt that another key than the tower's has signed. Bytes are in hex. */
export interface MisbehaviorProof {
  /** The key that should have signed. */
  towerId: string;
  dialect: Dialect;
  /** The appointment that the receipt is for; absent for a registration. */
  locator?: string;
  /** The receipt, as `registrationReceiptBytes` or `appointmentReceiptBytes` gives it. */
  signedBytes: string;
  /** In z-base-32. */
  signature: string;
  /** The key that `signature` of `signedBytes` recovers to. */
  recoveredId: string;
}

/** A receipt is not signed by the tower's key. A wrong tower id or dialect on our side looks the same. */
export class MisbehaviorError extends TowerError {
  override name = 'MisbehaviorError';
  /** The receipt, and the key that it points to. */
  readonly proof: MisbehaviorProof;

  constructor(proof: MisbehaviorProof) {
    const message = `the receipt is signed by ${proof.recoveredId}, not by the tower id ${proof.towerId}`;
    super('request', message, { permanent: true });
    this.proof = proof;
  }
}

const SUBSCRIPTION_CODES = [7, -8];
/** Codes that blame the request. Any other may pass, and giving up on a backup is the costlier mistake. */
const PERMANENT_CODES = [1, 2, 3, 4, 5, 6, 33, 34, 35, 36, 65, -1, -2, -3, -4, -5, -6, -7, -9, -33, -34, -65];
const TOO_LARGE = 413;
const MAX_TEXT_LENGTH = 200;

const refusalBody = z.object({ error: z.string().optional(), error_code: z.int().optional() }).catch({});

export function refusal(route: string, { status, body }: JsonReply): TowerError {
  const { error, error_code: code } = refusalBody.parse(body);
  const said = error === undefined ? '' : `: "${printable(error.slice(0, MAX_TEXT_LENGTH))}"`;
  const how = code === undefined ? `HTTP ${status}` : `code ${code}`;
  const message = `the tower refused ${route} (${how})${said}`;
  if (status === TOO_LARGE) {
    return new TowerError('request', `${message}: the request is too large`, { code, permanent: true });
  }
  if (code === undefined || status === 429 || status >= 500)
    return new TowerError('request', message, { code });
  if (SUBSCRIPTION_CODES.includes(code)) {
    // From /register it means that the tower does not admit this user.
    return new SubscriptionError('request', message, { code, permanent: route === '/register' });
  }
  return new TowerError('request', message, { code, permanent: PERMANENT_CODES.includes(code) });
}
