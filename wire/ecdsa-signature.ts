// The form that an ECDSA signature (r ‖ s) must have in a witness.
import { varBytes } from './bytes.js';
import { CURVE_ORDER } from './curve.js';

const DER_INTEGER = Buffer.from([0x02]);
const DER_SEQUENCE = Buffer.from([0x30]);

/** Both s and its negation are valid, but nodes relay only the lower. lnd's tower mends a high one too. */
export function withLowS(signature: Buffer): Buffer {
  const s = BigInt(`0x${signature.toString('hex', 32)}`);
  if (s <= CURVE_ORDER / 2n || s >= CURVE_ORDER) return signature;
  const negated = Buffer.from((CURVE_ORDER - s).toString(16).padStart(64, '0'), 'hex');
  return Buffer.concat([signature.subarray(0, 32), negated]);
}

function derInteger(bytes: Buffer): Buffer {
  let digits = Buffer.concat([Buffer.from([0]), bytes]);
  // A leading zero stays only where the next byte would read as negative.
  while (digits.length > 1 && digits.readUInt16BE() < 0x80) digits = digits.subarray(1);
  return Buffer.concat([DER_INTEGER, varBytes(digits)]);
}

/** Strict DER, as BIP 66 demands. */
export function toDer(signature: Buffer): Buffer {
  const integers = [signature.subarray(0, 32), signature.subarray(32)].map(derInteger);
  return Buffer.concat([DER_SEQUENCE, varBytes(Buffer.concat(integers))]);
}

/** r ‖ s, or undefined unless `der` is strict DER. */
export function fromDer(der: Buffer): Buffer | undefined {
  const rEnd = 4 + (der[3] ?? 0);
  const integers = [der.subarray(4, rEnd), der.subarray(rEnd + 2)];
  const signature = Buffer.concat(
    integers.map((each) => Buffer.concat([Buffer.alloc(32), each]).subarray(-32)),
  );
  return toDer(signature).equals(der) ? signature : undefined;
}
