// Who signed a request, in which dialect to answer, and with which key to sign.
import type { KeyPair } from '../../wire/curve.js';
import { WireError } from '../../wire/errors.js';
import { recoverSigner } from '../../wire/signed-message.js';
import type { Dialect } from '../../wire/teos.js';
import type { Troubles } from '../common/troubles.js';
import type { TeosUser } from '../store/teos/reports.js';
import { Refusal } from './refusal.js';

export function signerOf(message: Buffer, signature: string): Buffer {
  try {
    return recoverSigner(message, signature);
  } catch (error) {
    if (error instanceof WireError) throw new Refusal('subscription', error.message);
    throw error;
  }
}

/** A wrong signature recovers to some other key, so the two cannot be told apart. */
export function unknownUser(): Refusal {
  return new Refusal('subscription', 'the signature is wrong, or the user is not registered');
}

export function expiredAt(expiry: number, dialect: Dialect): Refusal {
  return new Refusal('subscription', `the subscription expired at block ${expiry}: register again`, {
    dialect,
  });
}

/**
 * The first registration fixes the dialect, but a stranger may have been first. So for an id registered in
 * both, a client known by its headers gets its own: a receipt in the other would make it give up on the tower.
 */
export function dialectOf(
  user: Pick<TeosUser, 'dialect' | 'both_dialects'>,
  client: Dialect | undefined,
): Dialect {
  return (user.both_dialects ? client : undefined) ?? user.dialect;
}

/** A receipt by any other key than the one a user registered with counts, to them, as misbehaviour. */
export class TowerKeys {
  constructor(
    private readonly keys: () => readonly [KeyPair, ...KeyPair[]],
    private readonly troubles: Troubles,
  ) {}

  get idForNewUsers(): Buffer {
    return this.keys()[0].publicKey;
  }

  secretKeyOf(towerId: Buffer): Buffer {
    const id = towerId.toString('hex');
    const key = this.keys().find(({ publicKey }) => publicKey.equals(towerId));
    if (key) {
      this.troubles.clear(`teos-key-${id}`);
      return key.secretKey;
    }
    this.troubles.raise(
      `teos-key-${id}`,
      'warning',
      `teos users who registered with tower id ${id} get no receipts: its key is not in the data directory`,
    );
    throw new Refusal('unavailable', 'the tower lacks the key that you registered with: try again later');
  }
}
