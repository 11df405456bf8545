// Any bytes as the body of a teos request. What decodes must be fit to sign, and a refusal fit to send.
import assert from 'node:assert/strict';
import { Refusal, refusalReply } from '../../src/teos/refusal.js';
import { decodeRequest, ROUTES } from '../../src/teos/requests.js';
import { curve } from '../../wire/curve.js';
import { appointmentBytes, DIALECTS, getAppointmentBytes } from '../../wire/teos.js';
import type { Target } from '../target.js';

const userId = curve.publicKey(Buffer.alloc(32, 1)).toString('hex');
const [locator, signature] = ['aB'.repeat(16), 'd'.repeat(104)];
const BODIES = [
  [0, { user_id: userId }],
  [0, { public_key: userId, unknown: [null, true, -1.5e3, {}] }],
  [1, { appointment: { locator, encrypted_blob: 'deadbeef', to_self_delay: 42 }, signature }],
  [2, { locator, signature }],
  [3, { signature }],
] as const;

/** The first byte picks the route and the guessed dialect. */
export const target: Target = {
  seeds: BODIES.map(([route, body]) => Buffer.from([2 * route, ...Buffer.from(JSON.stringify(body))])),
  maxSize: 1024,
  run(input) {
    const first = input[0] ?? 0;
    const guess = DIALECTS[first & 1];
    try {
      const request = decodeRequest(ROUTES[(first >> 1) % ROUTES.length], input.subarray(1), guess);
      if (request.route === 'register') assert(curve.isPublicKey(request.userId));
      if (request.route === 'add_appointment') appointmentBytes(request.appointment);
      if (request.route === 'get_appointment') getAppointmentBytes(request.locatorText);
      return true;
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      const { status } = refusalReply(error, guess);
      assert(status >= 400 && status < 500);
      assert.match(error.message, /^[ -~]{1,200}$/);
      return false;
    }
  },
};
