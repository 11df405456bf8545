// Whose config file this is, by its name and by the options in it.
import { basename } from 'node:path';
import type { IniEntry } from './ini.js';
import { isLndConf, isLndOption, SHARED_NAMES, spellingOf, words } from './lnd-conf.js';

export type FileKind = 'bartizan' | 'lnd' | 'lit' | ForeignKind;
type ForeignKind = 'teos' | 'lightningd' | 'btcd' | 'bitcoind';

// Options that give the program away. The first kind that fits is taken.
const FOREIGN: [kind: ForeignKind, fileName: string | undefined, options: Set<string>][] = [
  [
    'teos',
    'teos.toml',
    words(`api_bind api_port btc_network btc_rpc_connect btc_rpc_cookie btc_rpc_password btc_rpc_port
      btc_rpc_user expiry_delta subscription_duration subscription_slots tor_control_port tor_support`),
  ],
  [
    'lightningd',
    undefined,
    words(`always-use-proxy announce-addr bind-addr bitcoin-datadir bitcoin-rpcconnect bitcoin-rpcpassword
      bitcoin-rpcport bitcoin-rpcuser fee-base fee-per-satoshi important-plugin lightning-dir plugin rgb`),
  ],
  ['btcd', 'btcd.conf', words('addrindex miningaddr notls rpccert rpckey rpclimituser rpcpass')],
  [
    'bitcoind',
    'bitcoin.conf',
    words(`addnode assumevalid blockfilterindex blocksdir blocksonly chain daemon dbcache disablewallet
      fallbackfee includeconf listenonion maxmempool maxuploadtarget onlynet peerblockfilters prune regtest
      rpcallowip rpcauth rpcbind rpcconnect rpccookiefile rpcpassword rpcport rpcuser server signet testnet
      testnet4 txindex zmqpubhashblock zmqpubrawblock zmqpubrawtx`),
  ],
];

// Those programs have them too, and we would take them for ours.
const ALSO_THEIRS = words(
  `${SHARED_NAMES.join(' ')} log-level loglevel maxconnections network torcontrol torpassword`,
);

const LIT_OPTIONS = /^((remote\.)?lnd\.|(lnd-mode|lit-dir|httpslisten|uipassword(_file|_env)?)$)/;

function isOursOrLnds(entry: IniEntry): boolean {
  const { key = '' } = entry;
  return spellingOf(entry) ? !ALSO_THEIRS.has(key) : key.includes('.') && isLndOption(entry);
}

/** One option of ours or lnd's makes a stray `rpcuser` a slip, and no sign of another program. */
function foreignKind(name: string, entries: IniEntry[]): ForeignKind | undefined {
  if (name === 'teos.toml' && entries.some(({ key }) => key?.startsWith('btc_'))) return 'teos';
  if (entries.some(isOursOrLnds)) return undefined;
  const keys = entries.map(({ key = '' }) => key.replace(/^(main|test|testnet4|signet|regtest)\./, ''));
  const [kind] =
    FOREIGN.find(([, fileName]) => fileName === name) ??
    FOREIGN.find(([, , options]) => keys.some((key) => options.has(key))) ??
    [];
  if (kind !== undefined || name === 'bartizan.conf') return kind;
  const hasSwitch = entries.some(({ key, raw = '' }) => key === 'listen' && /^\s*[01]\s*(#|$)/.test(raw));
  return hasSwitch && !entries.some(({ key }) => key === 'network') ? 'bitcoind' : undefined;
}

export function kindOfFile(path: string, entries: IniEntry[]): FileKind {
  const name = basename(path).toLowerCase();
  const hasLitOption = entries.some(({ key = '' }) => LIT_OPTIONS.test(key));
  if (name === 'lit.conf' || (hasLitOption && name !== 'bartizan.conf')) return 'lit';
  return foreignKind(name, entries) ?? (isLndConf(path, entries) ? 'lnd' : 'bartizan');
}

export const FILE_TITLES: Record<FileKind, string> = {
  bartizan: "the tower's own config file",
  lnd: 'an lnd.conf',
  lit: "Lightning Terminal's lit.conf",
  teos: "teosd's teos.toml",
  lightningd: "Core Lightning's config",
  btcd: "btcd's btcd.conf",
  bitcoind: "Bitcoin Core's bitcoin.conf",
};

/** For the files that `--config` does not take. */
export const OTHER_PLACES: Partial<Record<FileKind, string>> = {
  bitcoind: "Give it with --bitcoind.config, and the node's network with --network",
  btcd: "Give its folder with --btcd.dir, and the node's network with --network",
  lightningd:
    'Give its network with --network, and its bitcoin-rpc* values with --bitcoind.rpchost, ' +
    '--bitcoind.rpcuser and --bitcoind.rpcpass',
};
