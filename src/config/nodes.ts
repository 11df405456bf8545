// Which Bitcoin nodes to use, and how to log in to each.
import { join, resolve } from 'node:path';
import type { Network } from '../../wire/networks.js';
import type { Address } from '../common/address.js';
import { messageOf, OperatorError } from '../common/errors.js';
import { explained, RANK, type Entry, type RawSettings } from './raw-settings.js';
import { parseIni } from './ini.js';
import { SPELLINGS, type OptionName } from './options.js';
import type { NodeSettings } from '../chain/rpc/client.js';
import { readLinesIfPresent } from './text-file.js';
import { peerAddress } from './values.js';

type Kind = NodeSettings['kind'];
type Login = { user: string; password: string };

/** RPC ports, and bitcoind's names for the network in bitcoin.conf and in its data directory. */
const CONVENTIONS: Record<Network, Record<Kind, number> & { section: string; folder: string }> = {
  mainnet: { bitcoind: 8332, btcd: 8334, section: 'main', folder: '' },
  testnet: { bitcoind: 18332, btcd: 18334, section: 'test', folder: 'testnet3' },
  testnet4: { bitcoind: 48332, btcd: 48334, section: 'testnet4', folder: 'testnet4' },
  signet: { bitcoind: 38332, btcd: 38332, section: 'signet', folder: 'signet' },
  regtest: { bitcoind: 18443, btcd: 18334, section: 'regtest', folder: 'regtest' },
  simnet: { bitcoind: 18556, btcd: 18556, section: 'simnet', folder: 'simnet' },
};

function nodeFolder(raw: RawSettings, kind: Kind): string {
  const [mac, unix] = kind === 'btcd' ? ['Btcd', '.btcd'] : ['Bitcoin', '.bitcoin'];
  const usual = process.platform === 'darwin' ? join('Library', 'Application Support', mac) : unix;
  return raw.optional(`${kind}.dir`) ?? join(raw.home, usual);
}

const NODE_CONF_NAMES = ['rpcuser', 'rpcpass', 'rpcpassword', 'rpccookiefile', 'rpcport', 'datadir'];

/** A node's own config file, in which the network's section beats the top. */
async function readNodeConf(raw: RawSettings, path: string, network: Network): Promise<Map<string, string>> {
  const lines = await readLinesIfPresent(path).catch((error: unknown) => {
    raw.notices.push(`${messageOf(error)}; no node credentials are taken from it`);
  });
  const top = new Map<string, string>();
  const own = new Map<string, string>();
  for (const { section, key, raw: text, line } of parseIni(lines ?? [])) {
    if (key === undefined || text === undefined) continue;
    const isTop = section === '' || section === 'application options';
    const [, scope, name = ''] = /^(?:(.*)\.)?(.*)$/.exec(isTop ? key : `${section}.${key}`) ?? [];
    // bitcoind applies a port at the top to mainnet alone.
    const holdsAtTop = scope === undefined && (name !== 'rpcport' || network === 'mainnet');
    const values = scope === CONVENTIONS[network].section ? own : holdsAtTop ? top : undefined;
    // To bitcoind every `#` starts a comment. btcd, whose password is `rpcpass`, has none after a value.
    const value = (name === 'rpcpass' ? text : text.replace(/#.*/, '')).trim();
    if (!values || values.has(name) || !NODE_CONF_NAMES.includes(name)) continue;
    if (value.includes('\ufffd') || (name === 'rpcport' && !/^\d+$/.test(value))) {
      raw.notices.push(
        `${name} (${path} line ${line}) is ignored: it is not ${name === 'rpcport' ? 'a number' : 'Unicode text'}`,
      );
    } else values.set(name, value);
  }
  return new Map([...top, ...own]);
}

function givenLogin(raw: RawSettings, kind: Kind): Login | undefined {
  const user = raw.optional(`${kind}.rpcuser`);
  const password = raw.optional(`${kind}.rpcpass`);
  if (user !== undefined && password !== undefined) return { user, password };
  if (user === undefined && password === undefined) return undefined;
  throw new OperatorError(`give both ${kind}.rpcuser and ${kind}.rpcpass, or neither`);
}

function addresses(raw: RawSettings, kind: Kind, port: number): Address[] {
  const hosts = raw.entries(`${kind}.rpchost`);
  if (hosts.length === 0) return [{ host: '127.0.0.1', port }];
  return hosts.map(({ origin, text }) => explained(origin, () => peerAddress(port)(text)));
}

async function bitcoindNodes(raw: RawSettings, network: Network): Promise<NodeSettings[]> {
  const cookieRank = raw.rank('bitcoind.rpccookie');
  const loginRank = raw.rank('bitcoind.rpcuser', 'bitcoind.rpcpass');
  if (cookieRank === loginRank && cookieRank !== RANK.default) {
    throw new OperatorError(
      'give bitcoind.rpccookie, or bitcoind.rpcuser and bitcoind.rpcpass, but not both',
    );
  }
  let port = CONVENTIONS[network].bitcoind;
  let auth =
    cookieRank > loginRank ? { cookieFile: raw.get('bitcoind.rpccookie') } : givenLogin(raw, 'bitcoind');
  if (!auth) {
    const folder = nodeFolder(raw, 'bitcoind');
    const conf = await readNodeConf(
      raw,
      raw.optional('bitcoind.config') ?? join(folder, 'bitcoin.conf'),
      network,
    );
    const dataFolder = resolve(folder, conf.get('datadir') ?? '', CONVENTIONS[network].folder);
    const password = conf.get('rpcpassword');
    // bitcoind writes no cookie when it has a password.
    auth = password
      ? { user: conf.get('rpcuser') ?? '', password }
      : { cookieFile: resolve(dataFolder, conf.get('rpccookiefile') || '.cookie') };
    port = Number(conf.get('rpcport')) || port;
  }
  return addresses(raw, 'bitcoind', port).map((address) => ({ kind: 'bitcoind', address, auth }));
}

async function btcdNodes(raw: RawSettings, network: Network): Promise<NodeSettings[]> {
  const folder = nodeFolder(raw, 'btcd');
  let auth = givenLogin(raw, 'btcd');
  if (!auth) {
    const confFile = join(folder, 'btcd.conf');
    const conf = await readNodeConf(raw, confFile, network);
    // btcd takes quotes off a value; bitcoind does not.
    const [user, password] = ['rpcuser', 'rpcpass'].map((name) => conf.get(name)?.replace(/^"(.*)"$/, '$1'));
    if (!user || !password)
      throw new OperatorError(`give btcd.rpcuser and btcd.rpcpass: none could be read from ${confFile}`);
    auth = { user, password };
  }
  const certFile = raw.optional('btcd.rpccert') ?? join(folder, 'rpc.cert');
  return addresses(raw, 'btcd', CONVENTIONS[network].btcd).map((address) => ({
    kind: 'btcd',
    address,
    auth,
    certFile,
  }));
}

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw new OperatorError('in a user or password, write % as %25');
  }
}

function nodeFromUrl(raw: RawSettings, entry: Entry, network: Network): NodeSettings {
  const text = String(raw.parse(entry));
  return explained(entry.origin, () => {
    const url = URL.parse(text);
    const kind = url?.protocol === 'https:' ? 'btcd' : 'bitcoind';
    const [fileName, shape] =
      kind === 'btcd'
        ? ['cert', 'https://USER:PASS@HOST:PORT?cert=FILE for btcd']
        : ['cookie', 'http://USER:PASS@HOST:PORT or http://HOST:PORT?cookie=FILE for bitcoind'];
    const misshapen = new OperatorError(`write ${shape}`);
    if (url?.pathname !== '/' || url.hash || [...url.searchParams.keys()].some((key) => key !== fileName))
      throw misshapen;
    // Read from the text, since URL drops a port of 80 or 443.
    const authority = /^\w+:\/\/(?:[^/?]*@)?([^/?]*)/.exec(text)?.[1] ?? '';
    const address = peerAddress(CONVENTIONS[network][kind])(authority);
    const auth = url.password && { user: decoded(url.username), password: decoded(url.password) };
    const named = url.searchParams.get(fileName);
    const file = named && raw.resolvePath(named, entry.base);
    if (kind === 'btcd' && auth && file) return { kind, address, auth, certFile: file };
    if (kind === 'bitcoind' && auth && !file) return { kind, address, auth };
    if (kind === 'bitcoind' && file && !auth) return { kind, address, auth: { cookieFile: file } };
    throw misshapen;
  });
}

function kindsInUse(raw: RawSettings): Kind[] {
  const chosen = raw.optional('bitcoin.node');
  const rankOf = (kind: Kind): number => {
    const options = SPELLINGS.filter(
      ({ name, group }) => group === 'Bitcoin node' && name.startsWith(`${kind}.`),
    );
    return raw.rank(...options.map(({ option }): OptionName => option));
  };
  const kinds = ['bitcoind', 'btcd'] as const;
  // bitcoin.node picks between the sections of its own source, but cannot silence a stronger one.
  const stronger = kinds.filter((kind) => rankOf(kind) > raw.rank('bitcoin.node'));
  if (stronger.length > 0 || chosen === undefined) return stronger;
  if (chosen === 'bitcoind' || chosen === 'btcd') return [chosen];
  raw.notices.push(`bitcoin.node is ${chosen}, but a tower reads whole blocks and needs bitcoind or btcd`);
  return kinds.filter((kind) => rankOf(kind) > RANK.default);
}

export async function nodeSettings(raw: RawSettings, network: Network): Promise<NodeSettings[]> {
  const further = raw.entries('node').map((entry) => nodeFromUrl(raw, entry, network));
  const kinds = kindsInUse(raw);
  if (kinds.length === 0 && further.length === 0) kinds.push('bitcoind');
  const nodes = kinds.map((kind) => (kind === 'btcd' ? btcdNodes : bitcoindNodes)(raw, network));
  return [...(await Promise.all(nodes)).flat(), ...further];
}
