// The INI dialect of lnd.conf and bitcoin.conf. The `ini` package cannot read it faithfully: it cuts a
// password at `#` or `;`, nests sections at dots, and reports no line numbers.
import { OperatorError } from '../common/errors.js';

export interface IniEntry {
  line: number;
  /** Lower case; empty before the first heading. */
  section: string;
  /** Lower case; undefined when the line is not a setting. */
  key: string | undefined;
  /** All that follows `=`, quotes and comment included; undefined for a name alone. */
  raw: string | undefined;
}

export function parseIni(lines: string[]): IniEntry[] {
  const entries: IniEntry[] = [];
  let section = '';
  for (const [index, untrimmed] of lines.entries()) {
    const text = untrimmed.replace(/^[\s\u200b]+/, '').trimEnd();
    if (text === '' || /^[#;]/.test(text)) continue;
    const heading = /^\[([^\]]*)\]\s*(?:[#;].*)?$/.exec(text)?.[1];
    if (heading !== undefined) {
      section = heading.trim().toLowerCase();
      continue;
    }
    const [, key, raw] = /^-{0,2}(\w[\w.-]*)\s*(?:=(.*)|[#;].*)?$/s.exec(text) ?? [];
    entries.push({ line: index + 1, section, key: key?.toLowerCase(), raw });
  }
  return entries;
}

const QUOTED = /^(?:"((?:[^"\\]|\\.)*)"|"([^"]*)"|'([^']*)'|“([^”]*)”|‘([^’]*)’)\s*(?:[#;].*)?$/;

/**
 * The value without its quotes and trailing comment. A comment's `#` or `;` follows a space; in a
 * password it must be followed by one too.
 */
export function iniValue(raw: string, isPassword: boolean): string {
  const text = raw.trim();
  const [quoted, escaped, ...literal] = QUOTED.exec(text) ?? [];
  if (escaped !== undefined) return escaped.replace(/\\(["\\])/g, '$1');
  if (quoted !== undefined) return literal.join('');
  if (text.startsWith('"')) throw new OperatorError('the closing quote is missing, or text follows it');
  return raw.replace(isPassword ? /\s[#;](\s.*)?$/ : /\s[#;].*/, '').trim();
}
