// How many states a peer has revoked. For an open channel only `staticbackup` tells: since v25.02 an entry has
// the store of the peer's revocation secrets, whose index counts down by one with each.
import { ByteReader } from '../../wire/byte-reader.js';
import { WireError } from '../../wire/errors.js';

/** By the address's type: IPv4, IPv6, and Tor's versions 2 and 3. A name comes with its length. */
const ADDRESS_SIZES: Record<number, number> = { 1: 4, 2: 16, 3: 10, 4: 35 };
const NAME_TYPE = 5;
const SECRET_STORE_TYPE = 1;
const TWO_BYTE_LENGTH = 0xfd;
const STATES = 2n ** 48n;

function readEntry(reader: ByteReader): [channelId: string, revoked: number] | undefined {
  reader.skip(8); // The node's own number for the channel.
  const channelId = reader.bytes(32).toString('hex');
  reader.skip(33); // The peer.
  const addressType = reader.u8();
  const addressSize = addressType === NAME_TYPE ? reader.u8() : ADDRESS_SIZES[addressType];
  if (addressSize === undefined) return undefined;
  reader.skip(addressSize + 2 + 36 + 8); // With the port, the funding output and its amount.
  reader.skip(reader.u16BE()); // The channel's type.

  const records = new ByteReader(reader.bytes(reader.u32BE()), 'the records');
  reader.expectEnd();
  if (records.u8() !== SECRET_STORE_TYPE) return undefined;
  if (records.u8() === TWO_BYTE_LENGTH) records.skip(2);
  const [lowestIndex, secrets] = [records.u64BE(), records.u32BE()];
  if (secrets === 0) return [channelId, 0];
  return lowestIndex < STATES ? [channelId, Number(STATES - lowestIndex)] : undefined;
}

/** By channel id. An entry in another form is left out, and its channel's count is then unknown. */
export function countRevoked(entries: string[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const entry of entries) {
    try {
      const found = readEntry(new ByteReader(Buffer.from(entry, 'hex'), 'the entry'));
      if (found) counts.set(...found);
    } catch (error) {
      if (!(error instanceof WireError)) throw error;
    }
  }
  return counts;
}
