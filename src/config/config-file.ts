// Reads the file that --config names: our own, or another program's as it stands.
import { dirname, join } from 'node:path';
import { OperatorError } from '../common/errors.js';
import { explained, RANK, type RawSettings } from './raw-settings.js';
import { FILE_TITLES, kindOfFile, OTHER_PLACES, type FileKind } from './file-kinds.js';
import { iniValue, parseIni, type IniEntry } from './ini.js';
import { isLndOption, SHARED_NAMES, spellingOf } from './lnd-conf.js';
import { findSpelling, nearestName } from './names.js';
import { path as pathValue, type Spelling } from './options.js';
import { readTeosToml } from './teos-toml.js';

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

/** lnd's options without their prefix. Of Lightning Terminal's own, only `network` has a name of ours. */
function withoutLitPrefix(raw: RawSettings, path: string, entries: IniEntry[]): IniEntry[] {
  const hasLndOptions = entries.some(({ key }) => key?.startsWith('lnd.'));
  if (
    !hasLndOptions ||
    entries.some((entry) => entry.key === 'lnd-mode' && /^\W*remote/i.test(entry.raw ?? ''))
  ) {
    raw.notices.push(
      `${path} is Lightning Terminal's lit.conf, and ${hasLndOptions ? 'its lnd runs apart from it' : 'has no lnd.* option'}. ` +
        "For lnd's own settings, give its lnd.conf with --config",
    );
  }
  return entries.map((entry) => ({ ...entry, key: entry.key?.replace(/^lnd\./, '') }));
}

/** For lnd's options, returns where that lnd keeps its tower by default. */
function readOptions(
  raw: RawSettings,
  { path, kind, entries }: { path: string; kind: FileKind; entries: IniEntry[] },
  env: NodeJS.ProcessEnv,
): string | undefined {
  const isLnd = kind !== 'bartizan';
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
    const isPassword = spelling.secret === true && !spelling.arg?.endsWith('URL') && name === spelling.option;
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
      `${path} is read as ${FILE_TITLES[kind]}, so these are left to the Lightning node: ${[...leftToLnd].join(', ')}. ` +
        `The tower's own go under a [${OUR_SECTION}] heading, or in flags`,
    );
  }
  if (!isLnd) return undefined;
  const lndFolder = lndFolders.get('lnddir') || (kind === 'lit' ? '~/.lnd' : base);
  const lndData = lndFolders.get('datadir') || join(lndFolder, 'data');
  return join(raw.resolvePath(lndData, base), 'watchtower');
}

/** Adds the file's settings to `raw`. For lnd's options, returns where that lnd keeps its tower by default. */
export async function readConfigFile(
  raw: RawSettings,
  path: string,
  lines: string[],
  env: NodeJS.ProcessEnv,
): Promise<string | undefined> {
  const entries = parseIni(lines);
  const kind = kindOfFile(path, entries);
  const otherPlace = OTHER_PLACES[kind];
  if (otherPlace) {
    throw new OperatorError(
      `${path} looks like ${FILE_TITLES[kind]}, which --config does not take. ${otherPlace}`,
    );
  }
  if (kind === 'teos') return readTeosToml(raw, path, lines).then(() => undefined);
  const options = kind === 'lit' ? withoutLitPrefix(raw, path, entries) : entries;
  return readOptions(raw, { path, kind, entries: options }, env);
}
