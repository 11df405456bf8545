// Checked conversions from values to bytes.
import { WireError } from './errors.js';

export const NO_BYTES: Buffer = Buffer.alloc(0);

/** The same memory, seen as a Buffer. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function sized(bytes: Uint8Array, size: number, name: string): Buffer {
  if (bytes.length !== size) throw new WireError(`${name} must be ${size} bytes, not ${bytes.length}`);
  return asBuffer(bytes);
}

export function inRange(value: number, max: number, name: string): number {
  if (!Number.isInteger(value) || value < 0 || value > max) {
    throw new WireError(`${name} must be a whole number from 0 to ${max}, not ${value}`);
  }
  return value;
}

export function uintBE(value: number, size: 1 | 2 | 4, name: string): Buffer {
  const bytes = Buffer.allocUnsafe(size);
  bytes.writeUIntBE(inRange(value, 256 ** size - 1, name), 0, size);
  return bytes;
}

export function uintLE(value: number, size: 2 | 4, name: string): Buffer {
  return uintBE(value, size, name).reverse();
}

export function u64BE(value: bigint, name: string): Buffer {
  if (typeof value !== 'bigint' || BigInt.asUintN(64, value) !== value) {
    throw new WireError(`${name} must be a bigint from 0 to 2^64 - 1, not ${value}`);
  }
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeBigUInt64BE(value);
  return bytes;
}

export function u64LE(value: bigint, name: string): Buffer {
  return u64BE(value, name).reverse();
}

/** Bitcoin's variable-length integer, in its shortest form. */
export function compactSize(value: number): Buffer {
  if (value < 0xfd) return Buffer.from([value]);
  if (value <= 0xffff) return Buffer.from([0xfd, ...uintLE(value, 2, 'length')]);
  return Buffer.from([0xfe, ...uintLE(value, 4, 'length')]);
}

export function varBytes(bytes: Uint8Array): Buffer {
  return Buffer.concat([compactSize(bytes.length), bytes]);
}
