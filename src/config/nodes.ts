// Which Bitcoin nodes to use, and how to reach and log in to each.
import { join } from 'node:path';
import type { Network } from '../../wire/networks.js';
import { isFronted, nodeName, type NodeSettings } from '../chain/rpc/endpoint.js';
import { OperatorError } from '../common/errors.js';
import type { ProxySettings } from '../common/socks.js';
import { nodeFolder, readBitcoinConf, readBtcdLogin } from './node-files.js';
import { header, headerTable, isUrl, nodeAddress, parseNodeUrl } from './node-url.js';
import { SPELLINGS, type OptionName } from './options.js';
import { routeTo } from './proxy.js';
import { explained, RANK, type Entry, type RawSettings } from './raw-settings.js';

type Kind = NodeSettings['kind'];
type Login = { user: string; password: string };

const RPC_PORTS: Record<Network, Record<Kind, number>> = {
  mainnet: { bitcoind: 8332, btcd: 8334 },
  testnet: { bitcoind: 18332, btcd: 18334 },
  testnet4: { bitcoind: 48332, btcd: 48334 },
  signet: { bitcoind: 38332, btcd: 38332 },
  regtest: { bitcoind: 18443, btcd: 18334 },
  simnet: { bitcoind: 18556, btcd: 18556 },
};

function givenLogin(raw: RawSettings, kind: Kind): Login | undefined {
  const user = raw.optional(`${kind}.rpcuser`);
  const password = raw.optional(`${kind}.rpcpass`);
  if (user !== undefined && password !== undefined) return { user, password };
  if (user === undefined && password === undefined) return undefined;
  throw new OperatorError(`give both ${kind}.rpcuser and ${kind}.rpcpass, or neither`);
}

function givenBitcoindAuth(raw: RawSettings): NodeSettings['auth'] {
  const cookieRank = raw.rank('bitcoind.rpccookie');
  const loginRank = raw.rank('bitcoind.rpcuser', 'bitcoind.rpcpass');
  if (cookieRank === loginRank && cookieRank !== RANK.default) {
    const origins = raw
      .entries('bitcoind.rpccookie', 'bitcoind.rpcuser', 'bitcoind.rpcpass')
      .map(({ origin }) => origin);
    throw new OperatorError(
      `give bitcoind a cookie, or a user and a password, but not both: ${origins.join(', ')}`,
    );
  }
  return cookieRank > loginRank ? { cookieFile: raw.get('bitcoind.rpccookie') } : givenLogin(raw, 'bitcoind');
}

function bitcoindAt({ origin, text }: Entry, port: number): NodeSettings {
  return explained(origin, () => {
    if (!isUrl(text)) return { kind: 'bitcoind', address: nodeAddress(text, port), auth: undefined };
    const { address, login, isTls, path } = parseNodeUrl(text, port);
    return { kind: 'bitcoind', address, auth: login, isTls, path };
  });
}

async function bitcoindNodes(raw: RawSettings, network: Network): Promise<NodeSettings[]> {
  const usualPort = RPC_PORTS[network].bitcoind;
  const hosts = raw.entries('bitcoind.rpchost');
  const given = givenBitcoindAuth(raw);
  const certFile = raw.optional('bitcoind.rpccert');
  const headerList = raw.list('bitcoind.rpcheader');
  const headers = explained('bitcoind.rpcheader', () => headerTable(headerList));
  const isConfNamed = raw.rank('bitcoind.config', 'bitcoind.dir') > RANK.default;

  // The password of this machine's node must not go to a provider unasked.
  const takesConfLogin = (node: Partial<NodeSettings>): boolean =>
    !given && !node.auth && (isConfNamed || !isFronted({ ...node, headers }));
  const needsConf =
    hosts.length === 0
      ? isConfNamed || takesConfLogin({})
      : hosts.some((host) => takesConfLogin(bitcoindAt(host, usualPort)));
  const conf = needsConf ? await readBitcoinConf(raw, network) : undefined;
  const found = given ? undefined : conf?.login();

  const nodes = hosts.map((host) => bitcoindAt(host, conf?.port(usualPort) ?? usualPort));
  if (nodes.length === 0) {
    const address = conf?.address(usualPort) ?? { host: '127.0.0.1', port: usualPort };
    nodes.push({ kind: 'bitcoind', address, auth: undefined });
  }
  if (certFile !== undefined && !nodes.some(({ isTls }) => isTls)) {
    throw new OperatorError('bitcoind.rpccert is for TLS: start bitcoind.rpchost with https://');
  }
  return nodes.map((node) => ({
    ...node,
    auth: takesConfLogin(node) ? found : (node.auth ?? given),
    certFile: node.isTls ? certFile : undefined,
    headers,
  }));
}

async function btcdNodes(raw: RawSettings, network: Network): Promise<NodeSettings[]> {
  const port = RPC_PORTS[network].btcd;
  const auth = givenLogin(raw, 'btcd') ?? (await readBtcdLogin(raw));
  const certFile = raw.optional('btcd.rpccert') ?? join(nodeFolder(raw, 'btcd'), 'rpc.cert');
  const addresses = raw.entries('btcd.rpchost').map(({ origin, text }) =>
    explained(origin, () => {
      if (/@|(?<![:/])[/?]./.test(text))
        throw new OperatorError('write HOST:PORT, or give a URL with --node');
      return nodeAddress(text, port);
    }),
  );
  if (addresses.length === 0) addresses.push({ host: '127.0.0.1', port });
  return addresses.map((address) => ({ kind: 'btcd', address, auth, certFile }));
}

const URL_SHAPES =
  'write http://USER:PASS@HOST:PORT or http://HOST:PORT?cookie=FILE for bitcoind, with https:// for TLS, ' +
  'or https://USER:PASS@HOST:PORT?cert=FILE for btcd';
const OWN_QUERY = ['cookie', 'cert', 'ca', 'header'];

function nodeFromUrl(raw: RawSettings, entry: Entry, network: Network): NodeSettings {
  const text = String(raw.parse(entry));
  return explained(entry.origin, () => {
    const { address, isTls, login, path, own } = parseNodeUrl(text, RPC_PORTS[network].bitcoind, OWN_QUERY);
    const valuesOf = (name: string): string[] => own.flatMap(([key, value]) => (key === name ? value : []));
    const [cookieFile, cert, ca] = ['cookie', 'cert', 'ca'].map((name) => {
      const [file] = valuesOf(name);
      return file ? raw.resolvePath(file, entry.base) : undefined;
    });
    const headers = headerTable(valuesOf('header').map(header));
    if (isTls && cert && login && !isFronted({ path, headers }) && !cookieFile && !ca) {
      // Without a port, it is btcd's and not the scheme's.
      const plain = parseNodeUrl(text.replace(/^https/i, 'http'), RPC_PORTS[network].btcd, OWN_QUERY);
      return { kind: 'btcd', address: plain.address, auth: login, certFile: cert };
    }
    const auth = cookieFile ? { cookieFile } : login;
    const certFile = ca ?? cert;
    const lacksLogin = !cookieFile && !login?.password && !isFronted({ isTls, path, headers });
    if (lacksLogin || (cookieFile && login?.password) || (certFile && !isTls) || (cert && ca)) {
      throw new OperatorError(URL_SHAPES);
    }
    return { kind: 'bitcoind', address, auth, isTls, certFile, path, headers };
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
  if (chosen !== 'neutrino')
    raw.notices.push(`bitcoin.node is ${chosen}, but a tower needs a node or peers to read blocks from`);
  return kinds.filter((kind) => rankOf(kind) > RANK.default);
}

/** As in lnd, a node is called directly. But an onion needs the proxy, and a URL with https:// may use it. */
function withRoute(node: NodeSettings, proxy: ProxySettings | undefined): NodeSettings {
  const allowed = proxy && (node.isTls ? proxy : { ...proxy, skipsClearnet: true });
  return {
    ...node,
    proxy: explained(`the node ${nodeName(node)}`, () => routeTo(node.address.host, allowed)),
  };
}

/** `isNamed` is false when the only node is the one that may be on this machine. */
export async function nodeSettings(
  raw: RawSettings,
  network: Network,
  proxy: ProxySettings | undefined,
  hasPeers: boolean,
): Promise<{ nodes: NodeSettings[]; isNamed: boolean }> {
  const further = raw.entries('node').map((entry) => nodeFromUrl(raw, entry, network));
  const kinds = kindsInUse(raw);
  const isNamed = kinds.length > 0 || further.length > 0;
  if (!isNamed && !hasPeers) kinds.push('bitcoind');
  const named = kinds.map((kind) => (kind === 'btcd' ? btcdNodes : bitcoindNodes)(raw, network));
  const nodes = [...(await Promise.all(named)).flat(), ...further];
  for (const node of nodes.filter(({ auth, headers }) => auth && headers?.authorization)) {
    raw.notices.push(`${nodeName(node)} gets the Authorization header in place of the RPC user and password`);
  }
  return { nodes: nodes.map((node) => withRoute(node, proxy)), isNamed };
}
