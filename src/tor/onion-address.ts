// A v3 onion address and its checksum (Tor's rend-spec-v3, "Encoding onion addresses").
import { createHash } from 'node:crypto';
import { base32 } from '@scure/base';

const VERSION = Buffer.of(3);

export function onionAddress(publicKey: Uint8Array): string {
  const checksum = createHash('sha3-256')
    .update('.onion checksum')
    .update(publicKey)
    .update(VERSION)
    .digest();
  const address = Buffer.concat([publicKey, checksum.subarray(0, 2), VERSION]);
  return `${base32.encode(address).toLowerCase()}.onion`;
}

export function isOnionWellSpelt(host: string): boolean {
  const label = /(?:^|\.)([a-z2-7]{56})\.onion$/.exec(host)?.[1];
  return (
    label !== undefined &&
    onionAddress(base32.decode(label.toUpperCase()).subarray(0, 32)) === `${label}.onion`
  );
}
