// Finding a node's own config file, for what the operator has not told us.
import { join } from 'node:path';
import { NETWORKS, type Network } from '../../wire/networks.js';
import type { NodeSettings } from '../chain/rpc/endpoint.js';
import { messageOf, OperatorError } from '../common/errors.js';
import { BitcoinConf } from './bitcoin-conf.js';
import { FILE_TITLES, kindOfFile, OTHER_PLACES } from './file-kinds.js';
import { parseIni } from './ini.js';
import { RANK, type RawSettings } from './raw-settings.js';
import { readLines, readLinesIfPresent } from './text-file.js';

export function nodeFolder(raw: RawSettings, kind: NodeSettings['kind']): string {
  const [mac, unix] = kind === 'btcd' ? ['Btcd', '.btcd'] : ['Bitcoin', '.bitcoin'];
  const usual = process.platform === 'darwin' ? join('Library', 'Application Support', mac) : unix;
  return raw.optional(`${kind}.dir`) ?? join(raw.home, usual);
}

/** A file that cannot be read must not keep the tower from taking backups. */
async function linesOrNone(raw: RawSettings, reading: Promise<string[] | undefined>): Promise<string[]> {
  const lines = await reading.catch((error: unknown) => {
    raw.notices.push(`${messageOf(error)}; no node credentials are taken from it`);
  });
  return lines ?? [];
}

/** The network decides which key and which backups are the tower's, so it is never taken from the node's file. */
function checkNetwork(raw: RawSettings, path: string, theirs: Network | undefined, ours: Network): void {
  if (theirs === undefined || theirs === ours) return;
  const clash = `${path} is for ${theirs}, and the tower is on ${ours}`;
  const isChosen = raw.rank('network', ...NETWORKS.map((each) => `bitcoin.${each}` as const)) > RANK.default;
  if (isChosen || raw.rank('bitcoind.config') === RANK.default) {
    raw.notices.push(`${clash}. If that is the node to use, give --network ${theirs}`);
  } else throw new OperatorError(`${clash} by default: give --network ${theirs}, or --network ${ours}`);
}

export async function readBitcoinConf(raw: RawSettings, network: Network): Promise<BitcoinConf> {
  const folder = nodeFolder(raw, 'bitcoind');
  const named = raw.optional('bitcoind.config');
  const path = named ?? join(folder, 'bitcoin.conf');
  const lines = await linesOrNone(raw, (named ? readLines : readLinesIfPresent)(path));
  const kind = kindOfFile(path, parseIni(lines));
  // A file with no telling option passes for ours, and may well be bitcoind's.
  if (named && kind !== 'bitcoind' && kind !== 'bartizan') {
    const remedy = OTHER_PLACES[kind] ?? 'Give it with --config';
    raw.notices.push(
      `bitcoind.config wants a bitcoin.conf, but ${path} looks like ${FILE_TITLES[kind]}. ${remedy}`,
    );
  }
  const conf = await BitcoinConf.read({ path, folder, network }, lines, raw.notices);
  checkNetwork(raw, path, conf.network, network);
  return conf;
}

/** To btcd the last line holds, quotes come off a value, and no comment follows one. */
export async function readBtcdLogin(raw: RawSettings): Promise<{ user: string; password: string }> {
  const path = join(nodeFolder(raw, 'btcd'), 'btcd.conf');
  const entries = parseIni(await linesOrNone(raw, readLinesIfPresent(path)));
  const [user, password] = ['rpcuser', 'rpcpass'].map((name) =>
    entries
      .findLast(({ key }) => key === name)
      ?.raw?.trim()
      .replace(/^"(.*)"$/, '$1'),
  );
  if (user && password && !`${user}${password}`.includes('\ufffd')) return { user, password };
  throw new OperatorError(`give btcd.rpcuser and btcd.rpcpass: none could be read from ${path}`);
}
