// The keys that the tower answers to on its port.
import { keyPair, randomSecretKey, type KeyPair } from '../../wire/curve.js';

export interface Identity extends KeyPair {
  /** Null for the operator's own keys, which share their sessions. */
  inviteId: number | null;
  isRevoked: boolean;
}

export class Identities {
  #inOrder: Identity[] = [];

  /** Act one does not say which key it is for, so each is tried. The most recently used comes first. */
  get inOrder(): readonly Identity[] {
    return this.#inOrder;
  }

  replace(identities: Identity[]): void {
    const nameOf = (identity: Identity): string => identity.publicKey.toString('latin1');
    const places = new Map(this.#inOrder.map((identity, place) => [nameOf(identity), place]));
    const placeOf = (identity: Identity): number => places.get(nameOf(identity)) ?? places.size;
    this.#inOrder = identities.toSorted((a, b) => placeOf(a) - placeOf(b));
  }

  /** Takes one of `inOrder`, and moves it to the front. */
  use(key: KeyPair): Identity {
    const place = this.#inOrder.findIndex((identity) => identity === key);
    const identity = this.#inOrder[place];
    if (!identity) throw new Error("not one of the tower's keys");
    this.#inOrder.copyWithin(1, 0, place)[0] = identity;
    return identity;
  }
}

/** Gives each handshake a new ephemeral key, and makes the next one while the client works on our answer. */
export function keysMadeAhead(): () => KeyPair {
  const make = (): KeyPair => keyPair(randomSecretKey());
  let spare: KeyPair | undefined;
  return () => {
    const key = spare ?? make();
    spare = undefined;
    setImmediate(() => (spare ??= make()));
    return key;
  };
}
