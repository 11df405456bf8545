// `bartizan info`: the tower's key and addresses, as `lncli tower info` prints them.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { addSettingOptions, loadSettings } from '../../config/load.js';
import { printJson } from '../output.js';
import { NETWORKS } from '../../../wire/networks.js';
import { OperatorError } from '../../common/errors.js';
import type { TowerInfo } from '../../common/tower-info.js';
import type { Settings } from '../../config/settings.js';
import { askTower } from '../../datadir/lock.js';
import { describeTower } from '../../tower/describe.js';
import { loadKeyring, TOWER_KEY_FILE } from '../../datadir/keys.js';
import { loadOnionKey } from '../../tor/onion-key.js';

/** What a stopped tower would announce under these settings. */
export async function plannedInfo(settings: Settings): Promise<TowerInfo> {
  const { networkDir, network, tor } = settings;
  // Making a key here would hand out a URI that no tower answers to, whenever a flag is forgotten.
  if (!existsSync(join(networkDir, TOWER_KEY_FILE))) {
    const other = NETWORKS.find((each) => existsSync(join(networkDir, '..', each, TOWER_KEY_FILE)));
    const advice = other
      ? `did you mean --network ${other}?`
      : 'run `bartizan serve` first, or check --datadir';
    throw new OperatorError(`there is no ${network} tower in ${networkDir}: ${advice}`);
  }
  return describeTower(await loadKeyring(networkDir), {
    listeners: settings.lnd.listen,
    external: settings.externalAddresses,
    onion: tor && (await loadOnionKey(tor.keyFile, tor.lndKeyFile)).hostname,
    teos: settings.teos.listen,
  });
}

export function addInfoCommand(program: Command): void {
  const command = program
    .command('info')
    .description("print the tower's public key, listeners and URIs as JSON")
    .option('--json', 'accepted for symmetry: the output is always JSON');
  addSettingOptions(command, 'tool').action(async () => {
    const settings = await loadSettings(command);
    const running = await askTower(settings.networkDir, 'info');
    printJson(running?.info ?? (await plannedInfo(settings)));
    if (!running) process.stderr.write('The tower is not running; the addresses come from its settings.\n');
  });
}
