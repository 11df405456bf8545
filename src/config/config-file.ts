// Reads our own config file, or an lnd.conf as it stands.
import { dirname, join } from 'node:path';
import { OperatorError } from '../common/errors.js';
import { explained, RANK, type RawSettings } from './raw-settings.js';
import { iniValue, parseIni, type IniEntry } from './ini.js';
import { isLndConf, isLndOption, SHARED_NAMES, spellingOf } from './lnd-conf.js';
import { findSpelling, nearestName } from './names.js';
import { path as pathValue, type Spelling } from './options.js';

const OUR_SECTION = 'bartizan';

function refuseUnknown(entry: IniEntry, where: string, isLnd: boolean): void {
  const { key, section, raw } = entry;
  // The line is never shown: it may be a password that lost its name.
  if (key === undefined) throw new OperatorError(`${where}: expected NAME=VALUE, a [section] or a # comment`);
  if (isLndOption(entry)) {
    if (isLnd && section !== OUR_SECTION) return;
    throw new OperatorError(
      `${where}: ${key} is not an option of ours. Give an lnd.conf with --config, under that name`,
    );
  }
  const qualified = nearestName(`${section}.${key}`);
  const { name, isClose } = qualified.isClose && !key.includes('.') ? qualified : nearestName(key);
  if (isLnd && !isClose && section !== OUR_SECTION && !key.startsWith('watchtower.')) return;
  if (!isClose && !/[^=]/.test(raw ?? '')) throw new OperatorError(`${where}: expected NAME=VALUE`);
  throw new OperatorError(`${where}: unknown option ${key}. Did you mean ${name}?`);
}

/** In our own file, a heading must not seem to narrow an option that it does not. */
function checkHeading({ section, key = '' }: IniEntry, { name }: Spelling, where: string): void {
  if (/^(main|test|(main|test|sig|sim)net\d?|regtest)$/.test(section)) {
    throw new OperatorError(`${where}: [${section}] cannot limit options to a network; use a file for each`);
  }
  if (section === '' || section === OUR_SECTION || key.includes('.') || name.startsWith(section)) return;
  if (findSpelling(`${section}.${key}`)) return;
  throw new OperatorError(
    `${where}: ${key} is not an option of [${section}]: move it to the top, or under [${OUR_SECTION}]`,
  );
}

/** lnd fills in `$NAME` within paths, and `$NAME`, `${NAME}` or `${NAME:-default}` as a whole credential. */
function expandAsLnd(text: string, { name, parse }: Spelling, env: NodeJS.ProcessEnv): string {
  if (parse !== pathValue && !/\.rpc(user|pass)$/.test(name)) return text;
  const reference = String.raw`\$(?:([a-z_]\w*)|\{([a-z_]\w*)(?::-(\S+))?\})`;
  const pattern = new RegExp(parse === pathValue ? reference : `^${reference}$`, 'gi');
  return text.replace(pattern, (_, bare?: string, braced?: string, fallback?: string) => {
    const value = env[bare ?? braced ?? ''] || fallback;
    if (value === undefined) throw new OperatorError('it names an environment variable that is not set');
    return value;
  });
}

/** Adds the file's settings to `given`. For an lnd.conf, returns where that lnd keeps its tower by default. */
export function readConfigFile(
  raw: RawSettings,
  path: string,
  lines: string[],
  env: NodeJS.ProcessEnv,
): string | undefined {
  const entries = parseIni(lines);
  const isLnd = isLndConf(path, entries);
  const base = dirname(path);
  const lndFolders = new Map<string, string>();
  const leftToLnd = new Set<string>();
  const firstLines = new Map<string, number>();

  for (const entry of entries) {
    const where = `${path} line ${entry.line}`;
    const spelling = spellingOf(entry);
    const isLndsOwn = isLnd && entry.section !== OUR_SECTION && SHARED_NAMES.includes(spelling?.name ?? '');
    if (!spelling || isLndsOwn) {
      if (spelling) leftToLnd.add(spelling.name);
      else refuseUnknown(entry, where, isLnd);
      if (entry.key === 'datadir' || entry.key === 'lnddir') {
        lndFolders.set(
          entry.key,
          explained(where, () => iniValue(entry.raw ?? '', false)),
        );
      }
      continue;
    }

    if (!isLnd) checkHeading(entry, spelling, where);
    const { name } = spelling;
    const origin = `${name} (${where})`;
    const isPassword = spelling.secret === true && spelling.arg !== 'URL' && name === spelling.option;
    const text = explained(origin, () => {
      if (name === 'config') throw new OperatorError('one config file cannot name another');
      if (entry.raw === undefined && spelling.arg) throw new OperatorError(`write ${name}=${spelling.arg}`);
      const value = iniValue(entry.raw ?? 'true', isPassword);
      if (value.includes('\ufffd'))
        throw new OperatorError('the value is not Unicode text: save the file as UTF-8');
      return isLnd ? expandAsLnd(value, spelling, env) : value;
    });
    if (isPassword && /^\s*[^\s"'].*\s[#;]/.test(entry.raw ?? '')) {
      raw.notices.push(`${origin}: put the value in quotes, to make clear whether a comment follows it`);
    }
    if (text === '' && spelling.arg) raw.notices.push(`${origin} has no value, and is ignored`);
    const firstLine = firstLines.get(name);
    if (firstLine === undefined) firstLines.set(name, entry.line);
    else if (!spelling.repeatable && text)
      raw.notices.push(`${origin} replaces the one on line ${firstLine}`);
    // As in lnd, a switch with nothing after `=` is on.
    raw.add({ spelling, text: text || (spelling.arg ? '' : 'true'), rank: RANK.file, origin, base });
  }

  if (leftToLnd.size > 0) {
    raw.notices.push(
      `${path} is read as an lnd.conf, so these are left to the Lightning node: ${[...leftToLnd].join(', ')}. ` +
        `The tower's own go under a [${OUR_SECTION}] heading, or in flags`,
    );
  }
  if (!isLnd) return undefined;
  const lndData = lndFolders.get('datadir') || join(lndFolders.get('lnddir') || base, 'data');
  return join(raw.resolvePath(lndData, base), 'watchtower');
}
