// The keys of a running tower, kept in step with its key files and the invites in the database.
import type { KeyPair } from '../../wire/curve.js';
import { inOrder } from '../common/in-order.js';
import { inviteKey, loadKeyring, TOWER_KEY_FILE, type Keyring } from '../datadir/keys.js';
import { Identities, type Identity } from '../lnd/identities.js';
import { lndNode } from '../store/db/node-ids.js';
import { readInvites } from '../store/tower/invites.js';
import type { Services } from '../store/services.js';
import type { Usage } from '../store/tower/usage.js';
import type { Guest } from '../teos/registrar.js';

const KEY_TROUBLE = 'key';

export class LiveKeys {
  readonly identities = new Identities();
  readonly #inviteKeys = new Map<string, KeyPair>();
  readonly #inTurn = inOrder();
  #guests = new Map<string, Guest>();

  /** `firstKey` is the public key with which the database was first used. */
  constructor(
    private readonly services: Services,
    private readonly usage: Usage,
    private readonly firstKey: Buffer,
    public keyring: Keyring,
  ) {}

  /** The invite that admits a teos user. */
  readonly guestOf = (userId: string): Guest | undefined => this.#guests.get(userId);

  async reloadFiles(networkDir: string): Promise<void> {
    this.keyring = await loadKeyring(networkDir, this.keyring.tower);
  }

  /** One at a time, or a slow read could undo a later one. */
  refresh(): Promise<void> {
    return this.#inTurn(() => this.#read());
  }

  async #read(): Promise<void> {
    const { tower, importedLnd } = this.keyring;
    const identities = [tower, ...importedLnd].map((key): Identity => ({
      ...key,
      inviteId: null,
      isRevoked: false,
    }));
    const missing = identities.some(({ publicKey }) => publicKey.equals(this.firstKey))
      ? []
      : ['its own key'];
    const limits = new Map<number, number>();
    const guests = new Map<string, Guest>();
    for (const invite of await readInvites(this.services.store.db)) {
      const salt = invite.salt.toString('hex');
      const key = this.#inviteKeys.get(salt) ?? inviteKey(tower, invite.salt);
      this.#inviteKeys.set(salt, key);
      const isRevoked = invite.revoked_at !== null;
      if (key.publicKey.equals(invite.public_key))
        identities.push({ ...key, inviteId: invite.id, isRevoked });
      // Not its name: problems are shown without the token too.
      else if (!isRevoked) missing.push(`the key of ${lndNode(invite.id)}`);
      if (invite.teos_user_id)
        guests.set(invite.teos_user_id.toString('hex'), { inviteId: invite.id, isRevoked });
      if (invite.max_bytes !== null) limits.set(invite.id, invite.max_bytes);
    }
    this.#guests = guests;
    this.identities.replace(identities);
    this.usage.setInviteLimits(limits);
    if (missing.length === 0) return this.services.troubles.clear(KEY_TROUBLE);
    this.services.troubles.raise(
      KEY_TROUBLE,
      'warning',
      `the database comes from a tower with another ${TOWER_KEY_FILE}, and this process lacks ${missing[0]}. ` +
        `What is stored stays watched, but that tower's clients cannot connect here: copy its ${TOWER_KEY_FILE}`,
    );
  }
}
