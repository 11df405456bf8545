// `bartizan serve`: runs the tower until it is told to stop.
import type { Command } from 'commander';
import { curve } from '../../../wire/curve.js';
import { formatAddress } from '../../common/address.js';
import { createLogger, type Logger } from '../../common/log.js';
import { addSettingOptions, loadSettings } from '../../config/load.js';
import type { Settings } from '../../config/settings.js';
import type { Tower } from '../../tower/tower.js';
import { printLine } from '../output.js';
import { outlastHangUps, signalled } from '../signals.js';
import { keepHeapSmall } from '../small-heap.js';

const STOP_PATIENCE_MS = 60_000;

function announce(tower: Tower, settings: Settings, log: Logger): void {
  const { listeners, uris, teos_listeners, teos_uris = [] } = tower.info();
  const admin = formatAddress(tower.adminAddress);
  const { network, networkDir: datadir } = settings;
  log.info({ network, datadir, listeners, teos: teos_listeners, admin }, 'the tower is taking backups');
  // Not in the log, which may be shipped elsewhere: knowing the key is what admits a client.
  printLine('To back up an lnd node to this tower, run there:');
  for (const uri of uris) printLine(`  lncli wtclient add ${uri}`);
  if (settings.externalAddresses.length === 0 && !settings.tor) {
    printLine("For a node on another machine, give this one's address with --externalip.");
  }
  if (teos_uris.length > 0) printLine('For an Eye of Satoshi client, such as the plugin of Core Lightning:');
  for (const uri of teos_uris) printLine(`  lightning-cli registertower ${uri}`);
  printLine('To see whether it is watching, run `bartizan status`, or `bartizan page` for the status page.');
}

async function serve(command: Command): Promise<void> {
  const settings = await loadSettings(command);
  const log = createLogger(settings.log);
  for (const notice of settings.notices) log.warn(notice);
  outlastHangUps((signal) =>
    log.info(`ignored ${signal}: the tower goes on until SIGTERM or \`bartizan stop\``),
  );
  const signal = signalled();
  void signal.then(() => giveUpLater(log));
  const { startTower } = await import('../../tower/tower.js');
  keepHeapSmall();
  const tower = await startTower(settings, log);
  announce(tower, settings, log);
  if (curve.name === 'wasm') {
    log.info('the secp256k1 addon is not loaded, so handshakes use OpenSSL and are slower: see docs/wire.md');
  }

  const cause = await Promise.race([signal, tower.askedToStop.then(() => 'bartizan stop')]);
  log.info({ cause }, 'stopping');
  giveUpLater(log);
  await tower.stop();
  log.info('stopped');
}

function giveUpLater(log: Logger): void {
  setTimeout(() => {
    log.error('could not stop cleanly in time; every acknowledged backup is on disk all the same');
    process.exit(1);
  }, STOP_PATIENCE_MS).unref();
}

export function addServeCommand(program: Command): void {
  const command = program.command('serve').description('run the tower');
  addSettingOptions(command, 'serve').action(() => serve(command));
}
