// The one table of options, behind flags, BARTIZAN_* variables, the config file and --help.
import { NETWORKS } from '../../wire/networks.js';
import { header, splitHosts } from './node-url.js';
import { parseBytes } from './units.js';
import * as value from './values.js';

export interface OptionSpec<T = unknown> {
  /** The value's name in --help. A switch has none. */
  arg?: string;
  help: string;
  parse: value.Parser<T>;
  default?: string;
  repeatable?: true;
  /** How one text becomes several values, if not at commas and spaces. */
  split?: (text: string) => string[];
  /** Never shown, and also has a `NAME-file` form. */
  secret?: true;
}

const TOWER_PORT = 9911;

/** Marks the options whose text is resolved as a path. */
export const path: value.Parser<string> = (text) => text;

const toggle = (help: string): OptionSpec<boolean> => ({ help, parse: value.boolean, default: 'false' });
const file = (help: string): OptionSpec<string> => ({ arg: 'FILE', help, parse: path });
const folder = (help: string): OptionSpec<string> => ({ arg: 'DIR', help, parse: path });
const text = (arg: string, help: string): OptionSpec<string> => ({ arg, help, parse: value.verbatim });
const secret = (arg: string, help: string, parse = value.verbatim): OptionSpec<string> => ({
  arg,
  help,
  parse,
  secret: true,
});
const many = <T>(arg: string, help: string, parse: value.Parser<T>): OptionSpec<T> => ({
  arg,
  help,
  parse,
  repeatable: true,
});
const count = (fallback: number, help: string, min = 1, max?: number): OptionSpec<number> => ({
  arg: 'N',
  help,
  parse: value.integer(min, max),
  default: String(fallback),
});
const duration = (fallback: string, help: string, parse = value.timerMs): OptionSpec<number> => ({
  arg: 'DURATION',
  help,
  parse,
  default: fallback,
});

/** By the heading that each group has in --help. */
export const OPTION_GROUPS = {
  General: {
    network: {
      arg: 'NAME',
      help: NETWORKS.join(', '),
      parse: value.oneOf(NETWORKS, {
        main: 'mainnet',
        bitcoin: 'mainnet',
        test: 'testnet',
        testnet3: 'testnet',
      }),
      default: 'mainnet',
    },
    datadir: { ...folder('data directory, with a subfolder for each network'), default: '~/.bartizan' },
    'expect-pubkey': {
      arg: 'HEX',
      help: "the tower's public key: no key is made, and no other is used",
      parse: value.publicKey,
      secret: true,
    },
    config: file(
      'config file, lnd.conf, lit.conf or teos.toml; otherwise bartizan.conf in the data directory',
    ),
    'database-url': secret('URL', 'an outside Postgres in place of the embedded one', value.databaseUrl),
    'allow-fsync-off': toggle('accept a Postgres that does not flush to disk, and so can lose backups'),
  },
  Logging: {
    'log-level': {
      arg: 'LEVEL',
      help: 'trace, debug, info, warn, error or silent',
      parse: value.oneOf(['trace', 'debug', 'info', 'warn', 'error', 'silent'], { warning: 'warn' }),
      default: 'info',
    },
    'log-format': {
      arg: 'FORMAT',
      help: 'pretty, json, or auto for pretty on a terminal',
      parse: value.oneOf(['auto', 'pretty', 'json']),
      default: 'auto',
    },
  },
  'Bitcoin node': {
    'bitcoind.rpchost': {
      ...secret(
        'HOST:PORT|URL',
        "bitcoind's RPC address, or a URL with https:// for TLS; otherwise this machine",
      ),
      repeatable: true,
      split: splitHosts,
    },
    'bitcoind.rpcuser': text('USER', "bitcoind's RPC user"),
    'bitcoind.rpcpass': secret('PASSWORD', "bitcoind's RPC password"),
    'bitcoind.rpccookie': file("bitcoind's cookie, in place of user and password"),
    'bitcoind.rpcheader': {
      ...many('HEADER', 'a header for each call, such as "Authorization: Bearer TOKEN"', header),
      secret: true,
      split: (text: string) => text.split(/[\r\n]+/),
    },
    'bitcoind.rpccert': file('for https://, the certificate to trust in place of the public authorities'),
    'bitcoind.dir': folder("bitcoind's data directory, where credentials are found if none are given"),
    'bitcoind.config': file('bitcoin.conf, if it is not in that directory'),
    'btcd.rpchost': many('HOST:PORT', "btcd's RPC address", value.verbatim),
    'btcd.rpcuser': text('USER', "btcd's RPC user"),
    'btcd.rpcpass': secret('PASSWORD', "btcd's RPC password"),
    'btcd.rpccert': file("btcd's TLS certificate"),
    'btcd.dir': folder("btcd's directory, where certificate and credentials are found if none are given"),
    node: {
      ...secret(
        'URL',
        'a further node: http[s]://USER:PASS@HOST:PORT, or https://…?cert=FILE for btcd',
        value.httpUrl,
      ),
      repeatable: true,
      // A comma may be part of a password.
      split: (text: string) => text.split(/\s+|,(?=https?:)/),
    },
  },
  'Bitcoin peers': {
    peer: many('HOST[:PORT]', 'read the chain from these peers, and need no node', value.verbatim),
    p2p: {
      arg: 'MODE',
      help: 'public peers: on, off, or auto for a tower that names no node or peer and has never reached one',
      parse: value.oneOf(['auto', 'on', 'off'], {
        true: 'on',
        yes: 'on',
        1: 'on',
        false: 'off',
        no: 'off',
        0: 'off',
      }),
      default: 'auto',
    },
  },
  'lnd clients': {
    listen: {
      ...many('HOST:PORT', 'where lnd clients connect', value.listenAddress(TOWER_PORT)),
      default: `:${TOWER_PORT}`,
    },
    externalip: many(
      'HOST[:PORT]',
      'an address to advertise, which may be an onion',
      value.publicAddress(TOWER_PORT),
    ),
    'handshake-timeout': duration('5s', 'time for each act of the handshake'),
    'watchtower.readtimeout': duration('15s', 'time to wait for a message', value.timerOr('15s')),
    'watchtower.writetimeout': duration('15s', 'time to send a reply', value.timerOr('15s')),
    'max-connections': count(8000, 'open connections'),
    'max-handshakes': count(4000, 'connections that have not finished the handshake'),
    'max-sessions': count(1_000_000, 'stored sessions', 0),
    'max-updates': count(65_535, 'updates that one session may ask for', 1, 65_535),
    'sessions-per-minute': count(6000, 'new sessions a minute'),
    heal: toggle('let clients go on whose sessions are ahead of a restored database'),
  },
  'teos clients': {
    'teos-listen': {
      arg: 'HOST:PORT',
      help: 'where teos clients connect; off unless given',
      parse: value.listenAddress(9814),
    },
    'teos-slots': count(10_000, 'slots that a registration grants'),
    'teos-duration': count(4320, 'blocks that a registration lasts'),
    'teos-grace': count(52_560, 'blocks that appointments stay watched after expiry', 0),
    'teos-allow-user': many('PUBKEY', 'admit only these users', value.publicKey),
    'teos-max-users': count(10_000, 'registered users', 0),
    'teos-registrations-per-minute': count(600, 'new users a minute'),
  },
  Access: {
    allow: many('IP[/BITS]', 'admit only clients from these addresses', value.ipRange),
    deny: many('IP[/BITS]', 'refuse clients from these addresses', value.ipRange),
    'max-bytes': { arg: 'SIZE', help: 'backups to store in all', parse: parseBytes, default: '200GB' },
    retire: toggle('take no new sessions or users, but go on watching'),
  },
  'Admin and alerts': {
    'admin-listen': {
      arg: 'HOST:PORT',
      help: 'status page and API, never public; otherwise 127.0.0.1:9912',
      parse: value.privateAddress(9912),
    },
    'admin-host': many('NAME', 'a further name by which the admin server is reached', value.hostName),
    'ntfy-url': secret('URL', 'the ntfy topic that alerts are sent to, for a phone', value.ntfyUrl),
    'webhook-url': secret('URL', 'where alerts are posted', value.httpUrl),
    'webhook-secret': secret('SECRET', 'the key that signs alerts'),
    'heartbeat-url': secret('URL', 'called only while the tower is healthy', value.httpUrl),
    'heartbeat-interval': duration('1m', 'time between heartbeats'),
  },
  Tor: {
    'tor.active': toggle('reach onion addresses through Tor; with --tor.v3, publish an onion service'),
    'tor.v3': toggle('with --tor.active, publish an onion service'),
    'tor.socks': {
      arg: 'HOST:PORT',
      help: "Tor's SOCKS5 proxy; once named, it carries calls to public URLs as well as to onions",
      parse: value.torAddress(9050),
      default: '127.0.0.1:9050',
    },
    'tor.skip-proxy-for-clearnet-targets': toggle('use the proxy for onion addresses only'),
    'tor.streamisolation': toggle('give each connection through the proxy a circuit of its own'),
    'tor.control': {
      arg: 'HOST:PORT',
      help: "Tor's control port",
      parse: value.torAddress(9051),
      default: '127.0.0.1:9051',
    },
    'tor.password': secret('PASSWORD', "the control port's password; otherwise its cookie is used"),
    'tor.targetipaddress': {
      arg: 'HOST',
      help: 'where Tor reaches the tower from another machine',
      parse: value.hostName,
    },
    'tor.watchtowerkeypath': file("the onion service's key; otherwise onion.key in the network's folder"),
  },
  "lnd's spellings": {
    'watchtower.listen': many('HOST:PORT', 'as --listen', value.lndListenAddress(TOWER_PORT)),
    'watchtower.externalip': many('HOST[:PORT]', 'as --externalip', value.publicAddress(TOWER_PORT)),
    'watchtower.towerdir': folder("lnd's tower directory; only its onion key is read"),
    'watchtower.active': toggle('has no effect'),
    'bitcoin.mainnet': toggle('as --network mainnet'),
    'bitcoin.testnet': toggle('as --network testnet'),
    'bitcoin.testnet4': toggle('as --network testnet4'),
    'bitcoin.signet': toggle('as --network signet'),
    'bitcoin.regtest': toggle('as --network regtest'),
    'bitcoin.simnet': toggle('as --network simnet'),
    'bitcoin.active': toggle('has no effect'),
    'bitcoin.node': {
      arg: 'KIND',
      help: 'use only the bitcoind or only the btcd options, or the neutrino ones',
      parse: value.oneOf(['bitcoind', 'btcd', 'neutrino', 'nochainbackend']),
    },
    'neutrino.connect': many('HOST[:PORT]', 'as --peer', value.verbatim),
    'neutrino.addpeer': many('HOST[:PORT]', 'as --peer, but --p2p on adds public peers', value.verbatim),
    'bitcoind.zmqpubrawblock': text('URL', 'has no effect: blocks come by RPC'),
    'bitcoind.zmqpubrawtx': text('URL', 'has no effect'),
  },
} satisfies Record<string, Record<string, OptionSpec>>;

type Groups = typeof OPTION_GROUPS;
export type OptionName = { [G in keyof Groups]: keyof Groups[G] }[keyof Groups];
export type ValueOf<N extends OptionName> = {
  [G in keyof Groups]: Groups[G] extends Record<N, { parse: value.Parser<infer T> }> ? T : never;
}[keyof Groups];

/** One name that an operator can write. */
export interface Spelling extends OptionSpec {
  name: string;
  group: keyof Groups;
  /** The option that it sets: its own name, except in a secret's `-file` form. */
  option: OptionName;
}

export const SPELLINGS: Spelling[] = Object.entries(OPTION_GROUPS).flatMap(([group, options]) =>
  Object.entries<OptionSpec>(options).flatMap(([name, spec]) => {
    const plain = { ...spec, name, group: group as keyof Groups, option: name as OptionName };
    const help = `read --${name} from a file${spec.repeatable ? ', one a line' : ''}`;
    return spec.secret ? [plain, { ...plain, name: `${name}-file`, arg: 'FILE', help }] : [plain];
  }),
);
