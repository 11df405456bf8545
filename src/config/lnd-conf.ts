// What is lnd's own in an lnd.conf.
import { basename } from 'node:path';
import type { IniEntry } from './ini.js';
import { findSpelling } from './names.js';
import type { Spelling } from './options.js';

/** In an lnd.conf these are the Lightning node's, though we have options of the same names. */
export const SHARED_NAMES = ['listen', 'externalip', 'datadir'];

export const words = (text: string): Set<string> => new Set(text.trim().split(/\s+/));

const PREFIXES = words(`
  autopilot bolt caches chainrpc cluster db etcd fee gossip grpc healthcheck htlcswitch invoices
  litecoin litecoind logging ltcd neutrino postgres pprof prometheus protocol remotesigner routerrpc
  routing rpcmiddleware signrpc sqlite sweeper walletrpc workers wtclient`);

// Enough to recognise the file, and all that could pass for a misspelling. The rest need no listing.
const NAMES = words(`
  accept-amp accept-keysend alias color configfile debuglevel externalhosts lnddir logdir maxpendingchannels
  minchansize nat nobootstrap nolisten norest noseedbackup restlisten rpclisten tlscertpath tlsextradomain
  tlsextraip tlskeypath wallet-unlock-password-file bitcoin.basefee bitcoin.chaindir bitcoin.defaultchanconfs
  bitcoin.feerate bitcoin.signetblocktime bitcoin.signetchallenge bitcoin.signetseednode bitcoin.timelockdelta
  bitcoind.estimatemode bitcoind.rpcpolling btcd.rawrpccert tor.dns tor.encryptkey tor.privatekeypath tor.v2`);

/** Whether a setting that is not ours is known to be lnd's. */
export function isLndOption({ section, key = '' }: IniEntry): boolean {
  const names = [key, `${section}.${key}`];
  const hasLndPrefix = PREFIXES.has(key.split('.')[0] ?? '') && key.includes('.');
  return hasLndPrefix || names.some((name) => NAMES.has(name));
}

/** `rpcuser` under `[Bitcoind]` is `bitcoind.rpcuser`. */
export function spellingOf({ section, key }: IniEntry): Spelling | undefined {
  return key === undefined ? undefined : (findSpelling(`${section}.${key}`) ?? findSpelling(key));
}

const isOursAlone = ({ name }: Spelling): boolean =>
  !SHARED_NAMES.includes(name) && (!name.includes('.') || name.endsWith('-file'));

/** lnd needs no headings and takes any file name, so the options themselves are the last witness. */
export function isLndConf(path: string, entries: IniEntry[]): boolean {
  const name = basename(path).toLowerCase();
  if (name === 'bartizan.conf') return false;
  const isPlainlyLnd = (entry: IniEntry): boolean =>
    entry.section === 'application options' || isLndOption(entry);
  if (name === 'lnd.conf' || entries.some(isPlainlyLnd)) return true;
  const spellings = entries.flatMap((entry) => spellingOf(entry) ?? []);
  if (spellings.some(isOursAlone)) return false;
  return spellings.some(({ group }) => group === "lnd's spellings");
}
