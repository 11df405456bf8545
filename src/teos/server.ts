// The listener for Eye of Satoshi clients, put together.
import type { KeyPair } from '../../wire/curve.js';
import { addressFilter } from '../common/address-filter.js';
import type { Address } from '../common/address.js';
import { messageOf } from '../common/errors.js';
import { throttledWarning } from '../common/log.js';
import { repeat, type Stoppable } from '../common/repeat.js';
import type { Services } from '../store/services.js';
import { announceTeosListener } from '../store/teos/presence.js';
import { openTeosDb } from '../store/teos/users.js';
import type { Usage } from '../store/tower/usage.js';
import { TowerKeys } from './identity.js';
import { Intake } from './intake.js';
import { DEFAULT_LIMITS, startListener, type Handler, type Limits } from './listener.js';
import { getAppointment, getSubscriptionInfo } from './queries.js';
import { Refusal } from './refusal.js';
import { Registrar, type RegistrationSettings } from './registrar.js';
import { decodeRequest } from './requests.js';

export interface TeosServerSettings extends RegistrationSettings {
  listen: Address;
  access: { allow: string[]; deny: string[]; retire: boolean };
  usage: Pick<Usage, 'reserve' | 'release' | 'limitReached'>;
  /** The tower id for new users comes first. Asked at each use, since keys can be imported meanwhile. */
  keys: () => readonly [KeyPair, ...KeyPair[]];
  limits?: Partial<Limits>;
}

const RECHECK_MS = 2000;

export async function startTeosServer(
  services: Services,
  settings: TeosServerSettings,
): Promise<Stoppable & { address: Address }> {
  const db = openTeosDb(services.store);
  const keys = new TowerKeys(settings.keys, services.troubles);
  const registrar = new Registrar(db, keys, settings);
  const intake = new Intake(services, db, settings.usage, registrar, keys);

  const handle: Handler = async (route, body, client) => {
    const request = decodeRequest(route, body, client);
    switch (request.route) {
      case 'register':
        return registrar.register(request).catch((error: unknown) => {
          throw error instanceof Refusal ? error.with({ dialect: request.dialect }) : error;
        });
      case 'add_appointment':
        return intake.add(request, client);
      case 'get_appointment':
        return getAppointment(db, request, client);
      case 'get_subscription_info':
        return getSubscriptionInfo(db, request, client);
    }
  };

  const listener = await startListener(services, {
    listen: settings.listen,
    admits: addressFilter(settings.access.allow, settings.access.deny),
    limits: { ...DEFAULT_LIMITS, ...settings.limits },
    handle,
  });
  const warn = throttledWarning(services.log);
  const presence = await announceTeosListener(services.store, (error) =>
    warn('presence', {}, `cannot tell the database that the teos listener is on: ${messageOf(error)}`),
  );
  const rechecks = repeat(
    RECHECK_MS,
    () => intake.recheck(),
    (error) => intake.noteFailure(error),
    services.lull,
  );
  return {
    address: listener.address,
    async stop() {
      await Promise.all([listener.stop(), rechecks.stop(), presence.stop()]);
    },
  };
}
