// Who spent an output of a revoked commitment, judged by the path that the witness takes (BOLT 3).
import type { Spender } from '../store/tables/watch.js';

// Scripts in hex. A delay is a small-number opcode, or a push of up to three bytes.
const KEY = '21.{66}';
const X_ONLY_KEY = '20.{64}';
const DELAY = '(?:5.|60|01..|02.{4}|03.{6})';
const script = (pattern: string): RegExp => new RegExp(`^${pattern}$`);

const TO_LOCAL = script(`63${KEY}67${DELAY}b275${KEY}68ac`);
const HTLC = script('76a914.{40}8763ac67.*');
const TO_REMOTE_KEY = script('0[23].{64}');
const TO_REMOTE_ANCHORS = script(`${KEY}ad51b2`);
const REVOCATION_LEAF = script(`${X_ONLY_KEY}75${X_ONLY_KEY}ac`);
const DELAYED_LEAF = script(`${X_ONLY_KEY}(?:ac${DELAY}b275|ad${DELAY}b2)`);

const PUBLIC_KEY_SIZE = 33;
const ONE_LEAF_CONTROL_SIZE = 33;
const TAPSCRIPT = 0xc0;

export function spenderOf(witness: Buffer[]): Spender {
  const [beforeLast, last] = witness.slice(-2);
  if (!beforeLast || !last) return 'unknown';

  if (((last[0] ?? 0) & ~1) === TAPSCRIPT) {
    const leaf = beforeLast.toString('hex');
    if (REVOCATION_LEAF.test(leaf)) return 'victim';
    if (!DELAYED_LEAF.test(leaf)) return 'unknown';
    // to_remote has a delayed leaf too, but no second one.
    return last.length === ONE_LEAF_CONTROL_SIZE ? 'victim' : 'cheater';
  }
  const hex = last.toString('hex');
  if (TO_LOCAL.test(hex)) return beforeLast.some((byte) => byte !== 0) ? 'victim' : 'cheater';
  if (HTLC.test(hex)) return beforeLast.length === PUBLIC_KEY_SIZE ? 'victim' : 'unknown';
  return TO_REMOTE_KEY.test(hex) || TO_REMOTE_ANCHORS.test(hex) ? 'victim' : 'unknown';
}
