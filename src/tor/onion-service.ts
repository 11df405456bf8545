// Keeps a v3 onion service published through Tor's control port.
import { setTimeout as sleep } from 'node:timers/promises';
import { dialable, formatAddress, type Address } from '../common/address.js';
import { messageOf } from '../common/errors.js';
import type { Logger } from '../common/log.js';
import { repeat, type Stoppable } from '../common/repeat.js';
import type { Troubles } from '../common/troubles.js';
import { authenticate } from './authenticate.js';
import { hasCircuits } from './circuits.js';
import { ControlConnection } from './control-connection.js';
import { loadOnionKey, type OnionKey } from './onion-key.js';

export interface TorSettings {
  control: Address;
  password: string | undefined;
  keyFile: string;
  /** Where lnd's tower may have left a key to start `keyFile` from. Never written. */
  lndKeyFile: string | undefined;
  targetHost: string | undefined;
  /** Clients on other machines have no route but the onion service. */
  isOnlyWayIn: boolean;
}

export interface OnionPort {
  virtualPort: number;
  /** The listener behind it. */
  target: Address;
}

export interface OnionService extends Stoppable {
  /** Known from the stored key, whether or not Tor is up. */
  hostname(): string | undefined;
  /** Resolves once the key was read or found unusable. It never waits for Tor, and never rejects. */
  keyRead: Promise<void>;
}

const TROUBLE = 'tor';
const RETRY_MS = 2000;
const GRACE_MS = 60_000;
const CHECK_MS = 5000;
const NO_CIRCUITS =
  "Tor has no circuits, so the onion service cannot be reached. See Tor's log: it may be starting, " +
  'offline or blocked, or its clock may be wrong';

function portArgument(
  { virtualPort, target }: OnionPort,
  tor: ControlConnection,
  { targetHost }: TorSettings,
): string {
  // A listener on every interface is also on the one that Tor sees, which serves a Tor in another container.
  const isWildcard = dialable(target).host !== target.host;
  const seen = isWildcard && tor.localHost !== '::1' ? tor.localHost : undefined;
  const host = targetHost ?? seen ?? dialable(target).host;
  return `Port=${virtualPort},${formatAddress({ host, port: target.port })}`;
}

/** Returns at once. While the service is not published, or Tor has no circuits, there is a warning. */
export function startOnionService(
  { log, troubles }: { log: Logger; troubles: Troubles },
  settings: TorSettings,
  ports: OnionPort[],
): OnionService {
  let key: OnionKey | undefined;
  let downSince: number | undefined;
  let markKeyRead = (): void => undefined;
  const keyRead = new Promise<void>((resolve) => (markKeyRead = resolve));

  const reportDown = (message: string): void => {
    downSince ??= Date.now();
    if (settings.isOnlyWayIn && Date.now() - downSince > GRACE_MS) {
      troubles.raise(TROUBLE, 'critical', `no client can connect, since ${message}`);
    } else troubles.raise(TROUBLE, 'warning', message);
  };

  // Throws when the connection is lost. Asking also finds a Tor that vanished without closing it.
  const hold = async (tor: ControlConnection): Promise<never> => {
    for (let misses = 0; ;) {
      misses = (await hasCircuits(tor)) ? 0 : misses + 1;
      if (misses === 0) downSince = undefined;
      // A Tor that has just started gets a moment.
      if (misses > 1) reportDown(NO_CIRCUITS);
      else troubles.clear(TROUBLE);
      await sleep(CHECK_MS, undefined, { signal: tor.ended }).catch(() => tor.ended.throwIfAborted());
    }
  };

  // Tor drops the service when this connection closes, so a dead tower leaves nothing behind.
  const publish = async (stopping: AbortSignal): Promise<void> => {
    try {
      key ??= await loadOnionKey(settings.keyFile, settings.lndKeyFile);
    } finally {
      markKeyRead();
    }
    stopping.throwIfAborted();
    const tor = new ControlConnection(settings.control);
    const close = (): void => tor.close();
    stopping.addEventListener('abort', close);
    try {
      await authenticate(tor, settings.password);
      await tor.ask(
        `ADD_ONION ${key.secret} ${ports.map((port) => portArgument(port, tor, settings)).join(' ')}`,
      );
      troubles.clear(TROUBLE);
      log.info({ onion: key.hostname }, 'Tor has taken the onion service');
      await hold(tor);
    } finally {
      stopping.removeEventListener('abort', close);
      close();
    }
  };

  const running = repeat(RETRY_MS, publish, (error) => {
    const where = key ? ` (--tor.control ${formatAddress(settings.control)})` : '';
    const cause = messageOf(error).replace(
      'Onion address collision',
      '$&: is another tower, or lnd, using this key?',
    );
    reportDown(`the onion service is not published${where}: ${cause}`);
  });
  return { hostname: () => key?.hostname, keyRead, stop: () => running.stop() };
}
