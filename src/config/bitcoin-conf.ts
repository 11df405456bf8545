// A bitcoin.conf, read by Bitcoin Core's rules. Where Core would stop, there is a notice and the rest is read.
import { isIP } from 'node:net';
import { dirname, resolve } from 'node:path';
import type { Network } from '../../wire/networks.js';
import { parseAddress, type Address } from '../common/address.js';
import { messageOf, OperatorError } from '../common/errors.js';
import { isLoopback } from '../common/hosts.js';
import { readLinesIfPresent } from './text-file.js';

/** Core's names for a network: in bitcoin.conf, and in its data directory. */
const CHAINS: Record<Network, { section: string; folder: string }> = {
  mainnet: { section: 'main', folder: '' },
  testnet: { section: 'test', folder: 'testnet3' },
  testnet4: { section: 'testnet4', folder: 'testnet4' },
  signet: { section: 'signet', folder: 'signet' },
  regtest: { section: 'regtest', folder: 'regtest' },
  simnet: { section: 'simnet', folder: 'simnet' },
};
const SECTIONS = Object.values(CHAINS).map(({ section }) => section);
const CHAIN_SWITCHES = ['testnet', 'testnet4', 'signet', 'regtest'] as const;
/** At the top of the file, these hold for mainnet alone. */
const NETWORK_ONLY = ['rpcport', 'rpcbind'];
const NAMES_READ = [
  ...NETWORK_ONLY,
  ...CHAIN_SWITCHES,
  ...['chain', 'datadir', 'includeconf', 'server'],
  ...['rpcallowip', 'rpcconnect', 'rpccookiefile', 'rpcpassword', 'rpcuser'],
];

interface Line {
  section: string;
  name: string;
  /** False for `noNAME=1`, which wipes out the earlier values. */
  value: string | false;
  origin: string;
}
type Setting = Line & { value: string };

/** Core reads `true` as false, as it does any other word. */
const isOn = (value: string | false): boolean =>
  value === '' || (value !== false && (parseInt(value, 10) || 0) !== 0);

const trim = (text: string): string => text.replace(/^[ \t]+|[ \t]+$/g, '');

/** Why a line that matters to us is passed over. */
function objection({ section, name, value }: Line, comment: string | undefined): string | undefined {
  if (!NAMES_READ.includes(name))
    return 'to bitcoind, a name is in lower case, with only plain spaces around it';
  if (section !== '' && !SECTIONS.includes(section)) {
    return `bitcoind's sections are [${SECTIONS.slice(0, -1).join('], [')}]`;
  }
  if (value === false) return undefined;
  if (value.includes('\ufffd')) return 'it is not Unicode text';
  if (name === 'rpcport' && !(/^\d+$/.test(value) && Number(value) >= 1 && Number(value) <= 65535)) {
    return 'it is not a number from 1 to 65535';
  }
  if (name === 'rpcpassword' && /^\S/.test(comment ?? '')) {
    return 'bitcoind refuses a # in it. Choose another password, or use rpcauth';
  }
  return undefined;
}

function parse(path: string, texts: string[], notices: string[]): Line[] {
  const lines: Line[] = [];
  let prefix = '';
  for (const [index, whole] of texts.entries()) {
    const where = `${path} line ${index + 1}`;
    const text = trim(whole.replace(/#.*/s, ''));
    const [, key, value] = /^([^=]*)=(.*)$/s.exec(text)?.map(trim) ?? [];
    if (/^\[.*\]$/s.test(text)) prefix = `${text.slice(1, -1)}.`;
    else if (key === undefined || value === undefined || key.startsWith('-')) {
      if (text !== '')
        notices.push(`${where} is ignored: bitcoind takes NAME=VALUE, a [section] or a # comment`);
    } else {
      const [, section = '', no, name = ''] = /^(?:([^.]*)\.)?(no)?(.*)$/s.exec(prefix + key) ?? [];
      const meant = name.toLowerCase().replace(/[\s\u200b]/g, '');
      if (!NAMES_READ.includes(meant)) continue;
      const line = { section, name, value: no ? !isOn(value) && '1' : value, origin: `${meant} (${where})` };
      // From the character before the `#`, which tells a comment from a part of the value.
      const comment = /.#.*/s.exec(whole)?.[0];
      const cause = objection(line, comment);
      if (cause !== undefined) notices.push(`${line.origin} is ignored: ${cause}`);
      else lines.push(line);
      if (cause === undefined && comment !== undefined && name === 'rpcpassword') {
        notices.push(`${line.origin} is read up to the #, but bitcoind refuses a comment on that line`);
      }
    }
  }
  return lines;
}

export interface BitcoinConfPlace {
  path: string;
  /** The data directory that bitcoind starts with. */
  folder: string;
  network: Network;
}

export class BitcoinConf {
  readonly #lines: Line[];

  private constructor(
    private readonly place: BitcoinConfPlace,
    texts: string[],
    private readonly notices: string[],
  ) {
    this.#lines = parse(place.path, texts, notices);
  }

  /** With the files that it includes. Those cannot include others. */
  static async read(place: BitcoinConfPlace, texts: string[], notices: string[]): Promise<BitcoinConf> {
    const conf = new BitcoinConf(place, texts, notices);
    for (const include of conf.#list('includeconf')) await conf.#include(include);
    return conf;
  }

  /** The network that the file itself chooses. bitcoind's command line may choose another. */
  get network(): Network | undefined {
    const atTop = (name: string): Line | undefined =>
      this.#lines.findLast((line) => line.section === '' && line.name === name);
    const chain = this.#since('chain', '').settings[0]?.value;
    return (
      CHAIN_SWITCHES.find((name) => isOn(atTop(name)?.value ?? false)) ??
      (Object.keys(CHAINS) as Network[]).find((network) => CHAINS[network].section === chain)
    );
  }

  /** bitcoind writes no cookie when it has a password. */
  login(): { user: string; password: string } | { cookieFile: string } {
    const password = this.#get('rpcpassword');
    if (password) return { user: this.#get('rpcuser') ?? '', password };
    const cookie = this.#get('rpccookiefile');
    if (cookie === undefined && this.#lines.some(({ name, value }) => name === 'rpccookiefile' && !value)) {
      this.notices.push(
        `${this.place.path} turns the cookie off: give bitcoind.rpcuser and bitcoind.rpcpass`,
      );
    }
    return {
      cookieFile: resolve(this.#dataFolder(), CHAINS[this.place.network].folder, cookie || '.cookie'),
    };
  }

  port(usual: number): number {
    return Number(this.#get('rpcport') ?? usual);
  }

  /** Where a program on this machine reaches the node. */
  address(usualPort: number): Address {
    const port = this.port(usualPort);
    this.#pointOutMisplaced();
    const binds = this.#list('rpcbind');
    if (binds[0] && this.#list('rpcallowip').length === 0) {
      this.notices.push(`${binds[0].origin} is ignored, as bitcoind ignores it without rpcallowip`);
    } else if (binds.length > 0) {
      const bound = binds.flatMap((bind) => this.#parseAddress(bind, port) ?? []);
      const nearest =
        bound.find((each) => each.host === '127.0.0.1' && each.port === port) ??
        bound.find(({ host }) => isLoopback(host)) ??
        bound[0];
      if (nearest) return nearest;
    }
    // A file that runs no server is bitcoin-cli's, to which rpcport beats the port in rpcconnect.
    const [connect] = isOn(this.#get('server') ?? false) ? [] : this.#list('rpcconnect');
    const { host = '127.0.0.1', port: itsPort = port } = (connect && this.#parseAddress(connect, port)) ?? {};
    return { host, port: this.port(itsPort) };
  }

  #parseAddress({ value, origin }: Setting, port: number): Address | undefined {
    try {
      const address = parseAddress(value.toLowerCase(), port);
      const { host } = address;
      if (host === '' || address.port === 0) throw new OperatorError('it lacks a host or a port');
      if (host === '0.0.0.0' || host === 'localhost') return { ...address, host: '127.0.0.1' };
      return isIP(host) === 6 && /^[0:]+$/.test(host) ? { ...address, host: '::1' } : address;
    } catch (error) {
      if (!(error instanceof OperatorError)) throw error;
      this.notices.push(`${origin} is ignored: it is not HOST or HOST:PORT`);
      return undefined;
    }
  }

  #pointOutMisplaced(): void {
    const { section } = CHAINS[this.place.network];
    for (const name of NETWORK_ONLY) {
      const [atTop] = this.#since(name, '').settings;
      // In a file for several networks, that is mainnet's and no mistake.
      if (!atTop || this.#list(name).length > 0 || this.network !== this.place.network) continue;
      this.notices.push(`${atTop.origin} is ignored: bitcoind wants it under [${section}]`);
    }
  }

  #dataFolder(): string {
    return resolve(this.place.folder, this.#get('datadir') ?? '');
  }

  /** Core starts a relative path at the data directory of its command line, which we can only guess. */
  async #include({ value, origin }: Setting): Promise<void> {
    const { folder, path: parent } = this.place;
    const paths = [folder, this.#dataFolder(), dirname(parent)].map((base) => resolve(base, value));
    let cause = `there is no ${paths[0]}`;
    try {
      for (const path of new Set(paths)) {
        const texts = await readLinesIfPresent(path);
        if (!texts) continue;
        for (const line of parse(path, texts, this.notices)) this.#lines.push(line);
        return;
      }
    } catch (error) {
      cause = messageOf(error);
    }
    this.notices.push(`${origin} is ignored: ${cause}`);
  }

  /** A section's values since the last negation. */
  #since(name: string, section: string): { settings: Setting[]; isWiped: boolean } {
    const lines = this.#lines.filter((line) => line.name === name && line.section === section);
    const wipe = lines.findLastIndex(({ value }) => value === false);
    return { settings: lines.slice(wipe + 1) as Setting[], isWiped: wipe >= 0 };
  }

  /** The network's own values, then those at the top. */
  #list(name: string): Setting[] {
    const { network } = this.place;
    const { settings, isWiped } = this.#since(name, CHAINS[network].section);
    const skipsTop =
      (isWiped && settings.length === 0) || (network !== 'mainnet' && NETWORK_ONLY.includes(name));
    return skipsTop ? settings : [...settings, ...this.#since(name, '').settings];
  }

  /** Of two lines, the first holds. */
  #get(name: string): string | undefined {
    return this.#list(name)[0]?.value;
  }
}
