// teosd's teos.toml, as the options that mean the same here.
import { dirname } from 'node:path';
import { formatAddress } from '../common/address.js';
import { OperatorError } from '../common/errors.js';
import { parseIni } from './ini.js';
import { words } from './lnd-conf.js';
import { findSpelling } from './names.js';
import type { OptionName } from './options.js';
import { explained, RANK, type RawSettings } from './raw-settings.js';
import { boolean, integer } from './values.js';

const SAME_VALUE: Record<string, OptionName> = {
  btc_network: 'network',
  btc_rpc_user: 'bitcoind.rpcuser',
  btc_rpc_password: 'bitcoind.rpcpass',
  btc_rpc_cookie: 'bitcoind.rpccookie',
  subscription_slots: 'teos-slots',
  subscription_duration: 'teos-duration',
  expiry_delta: 'teos-grace',
  tor_control_port: 'tor.control',
};
const OTHER_KEYS = words(`
  api_bind api_port btc_rpc_connect btc_rpc_port tor_support onion_hidden_service_port rpc_bind rpc_port debug
  deps_debug overwrite_key force_update min_to_self_delay polling_delta internal_api_bind internal_api_port`);
const TEOS_PORT = 9814;

async function parseToml(path: string, lines: string[]): Promise<Record<string, unknown>> {
  const { parse, TomlError } = await import('smol-toml');
  try {
    // A line that is copied from a web page may have no-break spaces before its value.
    return parse(
      lines.map((line) => line.replace(/^[^"']*/, (start) => start.replace(/\s/g, ' '))).join('\n'),
    );
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The parser's message quotes the lines around, where the password may be.
    throw new OperatorError(
      `${path} line ${error.line} is not TOML: write each name once, as NAME = 123 or NAME = "text" in plain quotes`,
    );
  }
}

export async function readTeosToml(raw: RawSettings, path: string, lines: string[]): Promise<void> {
  const table = await parseToml(path, lines);
  const lineOf = new Map(parseIni(lines).map(({ key, line }) => [key, ` line ${line}`]));
  const originOf = (key: string): string => `${key} (${path}${lineOf.get(key.toLowerCase()) ?? ''})`;

  /** To teosd, an empty text is no value. */
  const read = <T>(key: string, parse: (text: string) => T): T | undefined =>
    explained(originOf(key), () => {
      const value = table[key] ?? '';
      if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'boolean') {
        throw new OperatorError('write one text, number or switch');
      }
      if (String(value).includes('\ufffd')) {
        throw new OperatorError('the value is not Unicode text: save the file as UTF-8');
      }
      return value === '' ? undefined : parse(String(value));
    });
  const set = (option: OptionName, key: string, text: string | undefined): void => {
    const spelling = findSpelling(option);
    if (!spelling || text === undefined) return;
    raw.add({ spelling, text, rank: RANK.file, origin: originOf(key), base: dirname(path) });
  };
  const port = (key: string): number | undefined => read(key, integer(0, 65_535));
  const host = (key: string): string | undefined =>
    read(key, (text) => text.trim().replace(/^\[(.*)\]$/, '$1'));

  for (const key of Object.keys(table)) {
    if (Object.hasOwn(SAME_VALUE, key) || OTHER_KEYS.has(key)) continue;
    raw.notices.push(`${originOf(key)} is ignored: teosd has no such option. Give the tower's own in flags`);
  }
  for (const [key, option] of Object.entries(SAME_VALUE)) set(option, key, read(key, String));

  const api = { host: host('api_bind') ?? '127.0.0.1', port: port('api_port') ?? TEOS_PORT };
  set('teos-listen', 'api_bind', formatAddress(api));

  const [connect, rpcPort] = [host('btc_rpc_connect'), port('btc_rpc_port')];
  const node = connect?.replace(/^http:\/\//, '') ?? '127.0.0.1';
  // To teosd, port 0 is the network's.
  const withPort = node.includes('/')
    ? `${node}:${rpcPort}`
    : formatAddress({ host: node, port: rpcPort ?? 0 });
  set('bitcoind.rpchost', 'btc_rpc_connect', rpcPort ? withPort : connect);

  if (!read('tor_support', boolean)) return;
  set('tor.active', 'tor_support', 'true');
  set('tor.v3', 'tor_support', 'true');
  raw.notices.push(
    `${originOf('tor_support')}: the onion service has port ${TEOS_PORT} for teos clients, and a new address ` +
      "unless teosd's key has been converted: see docs/migrating.md",
  );
}
