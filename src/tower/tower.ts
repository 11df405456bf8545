// The one place where the parts are put together. They stop in the reverse of the order in which they start.
import { EventEmitter } from 'node:events';
import { startAlerts } from '../admin/alerts/start.js';
import { startNodeLog } from '../admin/node-log.js';
import { startAdmin } from '../admin/server.js';
import type { Standing } from '../admin/status.js';
import type { Address } from '../common/address.js';
import { Cleanup } from '../common/cleanup.js';
import type { Logger } from '../common/log.js';
import { Lull } from '../common/lull.js';
import { loadSocks } from '../common/socks.js';
import type { TowerInfo } from '../common/tower-info.js';
import { Troubles } from '../common/troubles.js';
import type { Settings } from '../config/settings.js';
import { lockDirectory } from '../datadir/lock.js';
import { describeTower, ONION_PORTS, type Addresses } from './describe.js';
import { requireExpectedHome } from '../datadir/guard.js';
import { loadKeyring, readTowerKey, type Keyring } from '../datadir/keys.js';
import { tendModes } from '../datadir/modes.js';
import { LiveKeys } from './live-keys.js';
import { startLndServer } from '../lnd/server.js';
import { startScrubber } from '../scrub/scrubber.js';
import { onDamage } from '../store/db/damage-errors.js';
import type { Db } from '../store/db/database.js';
import { noticesOn, resolveTarget } from '../store/db/libpq/target.js';
import { describeMissingRights, withGrants } from '../store/db/privileges.js';
import { prepareDespiteDamage } from '../store/damage/foundations.js';
import { keepNote, homeOf, readNote } from '../datadir/database-note.js';
import { openStore, startOwnDatabase } from '../datadir/open-store.js';
import type { Services } from '../store/services.js';
import { registerTower } from '../store/tower/record.js';
import { Usage } from '../store/tower/usage.js';
import { startTeosExpiry } from '../teos/expiry.js';
import { startTeosServer } from '../teos/server.js';
import { startUpkeep } from './upkeep.js';
import { startWatching } from './watching.js';

export interface Tower {
  info(): TowerInfo;
  adminAddress: Address;
  databaseUrl: string;
  /** Resolves when `bartizan stop` has asked for it. */
  askedToStop: Promise<void>;
  stop(): Promise<void>;
}

interface Core {
  services: Required<Services>;
  usage: Usage;
  keys: LiveKeys;
  databaseUrl: string;
}

async function openKeyring(networkDir: string, log: Logger): Promise<Keyring> {
  const isNew = (await readTowerKey(networkDir)) === undefined;
  const keyring = await loadKeyring(networkDir);
  if (isNew) {
    log.warn(
      `made a new tower, since ${networkDir} had no key. If you had one, stop this one and check that its disk is ` +
        'mounted. With --expect-pubkey, such a start is refused',
    );
  }
  await tendModes(networkDir, log);
  return keyring;
}

/** Brings the schema up to date, and returns what `registerTower` does. */
async function enrol(
  settings: Settings,
  url: string,
  publicKey: Buffer,
  log: Logger,
): ReturnType<typeof registerTower> {
  const cleanup = new Cleanup();
  const enrolIn = async (db: Db): ReturnType<typeof registerTower> => {
    for (const mended of await prepareDespiteDamage(db, homeOf(settings))) log.warn(mended);
    const record = await registerTower(db, publicKey);
    const missingRights = await describeMissingRights(db);
    if (missingRights !== undefined) log.warn(missingRights);
    return record;
  };
  // A migration, or the wait for another process's, may be silent for longer than a request may.
  return openStore({ ...settings.database, url, log, patienceMs: 0 }, cleanup)
    .then(({ db }) => enrolIn(db).catch(withGrants(db)))
    .finally(() => cleanup.run());
}

async function openCore(settings: Settings, log: Logger, cleanup: Cleanup): Promise<Core> {
  const { network, networkDir, database } = settings;
  const keyring = await openKeyring(networkDir, log);
  const databaseUrl = database.url ?? (await startOwnDatabase(networkDir, log, cleanup));
  const { id, firstKey } = await enrol(settings, databaseUrl, keyring.tower.publicKey, log);

  const store = await openStore({ ...database, url: databaseUrl, log }, cleanup);
  const isDatabaseEmbedded = database.url === undefined;
  const services: Required<Services> = {
    network,
    store,
    log,
    troubles: new Troubles(log),
    events: new EventEmitter(),
    lull: new Lull(),
    isDatabaseEmbedded,
  };
  cleanup.adopt(startScrubber(services, { ...database, url: databaseUrl }, homeOf(settings)));
  const usage = new Usage(store.db, settings.access.maxBytes);
  const keys = new LiveKeys(services, usage, firstKey, keyring);
  // Damage must not keep the tower from watching. The scrubber has heard of it, and the upkeep reads both again.
  const isDamaged = await Promise.all([usage.refresh(), keys.refresh()])
    .then(
      () => false,
      onDamage(() => true),
    )
    .catch(withGrants(store.db));
  const kind = isDatabaseEmbedded ? 'embedded' : 'outside';
  await keepNote(services, networkDir, { kind, id, hasBackups: isDamaged || usage.totalBytes > 0 }, cleanup);
  startUpkeep(services, { keys, usage, maxSessions: settings.lnd.maxSessions }, cleanup);
  return { services, usage, keys, databaseUrl };
}

async function startListeners(settings: Settings, core: Core, cleanup: Cleanup): Promise<() => Addresses> {
  const { services, usage, keys } = core;
  const { access } = settings;
  const lnd = cleanup.adopt(
    await startLndServer(services, { ...settings.lnd, access, usage, identities: keys.identities }),
  );
  const { listen } = settings.teos;
  const teosSettings = {
    ...settings.teos,
    access,
    usage,
    keys: () => keys.keyring.teos,
    guestOf: keys.guestOf,
  };
  const teos = listen && cleanup.adopt(await startTeosServer(services, { ...teosSettings, listen }));

  const ports = lnd.addresses.slice(0, 1).map((target) => ({ virtualPort: ONION_PORTS.lnd, target }));
  if (teos) ports.push({ virtualPort: ONION_PORTS.teos, target: teos.address });
  // Loaded only if needed, since its curve takes megabytes.
  const onion =
    settings.tor &&
    cleanup.adopt((await import('../tor/onion-service.js')).startOnionService(services, settings.tor, ports));
  await onion?.keyRead;
  return () => ({
    listeners: lnd.addresses,
    external: settings.externalAddresses,
    onion: onion?.hostname(),
    teos: teos?.address,
  });
}

async function assemble(settings: Settings, log: Logger, cleanup: Cleanup): Promise<Tower> {
  const { networkDir, database } = settings;
  await requireExpectedHome(settings);
  if (database.url !== undefined)
    for (const notice of noticesOn(resolveTarget(database.url))) log.warn(notice);
  // Now, since the first dial may come after an upgrade has replaced the files.
  if (settings.proxy) await loadSocks();
  const lock = await lockDirectory(networkDir, 'tower', log);
  cleanup.add(() => lock.release());
  const core = await openCore(settings, log, cleanup);
  const { services, keys, usage, databaseUrl } = core;

  cleanup.adopt(startWatching(services, settings));
  cleanup.adopt(startTeosExpiry(services, settings.teos.graceBlocks));
  const alerts = cleanup.adopt(startAlerts(services, { ...settings.alerts, networkDir }));
  services.events.on('scanned', () => alerts.wake());

  // The admin server counts what the listeners do, so it starts before them and stops after them.
  let addresses = (): Addresses => ({ listeners: [], external: [], onion: undefined, teos: undefined });
  const info = (): TowerInfo => describeTower(keys.keyring, addresses());
  const restored = (await readNote(networkDir))?.restored ?? null;
  const standing: Standing = { retiring: settings.access.retire, restored };
  const adminSettings = { ...settings.admin, networkDir, info, standing, alertSetup: alerts.setup };
  const isDatabaseOutside = !services.isDatabaseEmbedded;
  const admin = cleanup.adopt(await startAdmin(services, { ...adminSettings, isDatabaseOutside }));
  addresses = await startListeners(settings, core, cleanup);
  cleanup.adopt(startNodeLog(services));

  const askedToStop = new Promise<void>((resolve) => {
    lock.serve(async (request) => {
      if (request === 'stop') resolve();
      if (request === 'reload') {
        await keys.reloadFiles(networkDir);
        await Promise.all([keys.refresh(), usage.refresh()]);
        alerts.wake();
      }
      return {
        pid: process.pid,
        info: info(),
        adminAddress: admin.address,
        databaseUrl,
        alerts: settings.alerts,
      };
    });
  });
  const stop = (): Promise<void> => {
    lock.markStopping();
    return cleanup.run();
  };
  return { info, adminAddress: admin.address, databaseUrl, askedToStop, stop };
}

export async function startTower(settings: Settings, log: Logger): Promise<Tower> {
  const cleanup = new Cleanup();
  try {
    return await assemble(settings, log, cleanup);
  } catch (error) {
    await cleanup.run().catch((err: unknown) => log.error({ err }, 'could not undo the failed start'));
    throw error;
  }
}
