// A Postgres URL by libpq's grammar, which is not the web's: it has lists of hosts, no fragment, and no + for a space.
import { OperatorError } from '../../../common/errors.js';

export type Keywords = Map<string, string>;

/** Never quotes the URL, any part of which may be a piece of a password. */
export const badUrl = (fault: string): OperatorError => new OperatorError(`the database URL ${fault}`);

const ESCAPING = 'in a password, write / ? @ as %2F %3F %40';

/** A % that starts no escape stands for itself, as it did in earlier releases. */
function decode(text: string): string {
  const decoded = text.replace(/(%[0-9a-f]{2})+/gi, (run) =>
    Buffer.from(run.replaceAll('%', ''), 'hex').toString(),
  );
  if (decoded.includes('\0')) throw badUrl('holds %00, which no Postgres setting may');
  return decoded;
}

function splitAt(text: string, mark: string): [string, string | undefined] {
  const at = text.indexOf(mark);
  return at === -1 ? [text, undefined] : [text.slice(0, at), text.slice(at + 1)];
}

function splitUser(text: string): [userAndPassword: string, rest: string] {
  const [whole = '', user = ''] = /^([^/@]*(?:@[^/?@]*(?=@))*)@/.exec(text) ?? [];
  // In `host?user=me@example.org` the @ belongs to a parameter.
  if (whole !== '' && !/^[^:]*(:\d+)?\?\w+=/.test(user)) return [user, text.slice(whole.length)];
  if (/^[^/]*:[^=]*@/.test(text)) throw badUrl(`has an @ after its host: ${ESCAPING}`);
  return ['', text];
}

function splitHost(text: string): [host: string, port: string] {
  const match = /^(?:\[([^\]]+)\]|([^:[]*))(?::([^:]*))?$/.exec(text);
  if (!match) throw badUrl(`has a malformed host: put an IPv6 address in [ ], and ${ESCAPING}`);
  return [decode(match[1] ?? match[2] ?? ''), decode(match[3] ?? '')];
}

/** The keywords that the URL sets. A parameter beats the part of the URL that says the same. */
export function parseUrl(url: string): Keywords {
  const scheme = /^postgres(ql)?:\/\//i.exec(url)?.[0];
  if (scheme === undefined) throw badUrl('must start with postgres:// or postgresql://');
  const [userAndPassword, rest] = splitUser(url.slice(scheme.length));
  const [user, password = ''] = splitAt(userAndPassword, ':');
  const [place, query = ''] = splitAt(rest, '?');
  const [authority, dbname = ''] = splitAt(place, '/');
  const hosts = authority.split(',').map(splitHost);
  const parts = {
    user: decode(user),
    password: decode(password),
    dbname: decode(dbname),
    host: hosts.map(([host]) => host).join(),
    port: hosts.map(([, port]) => port).join(),
  };
  const keywords: Keywords = new Map(Object.entries(parts).filter(([, value]) => value !== ''));
  for (const parameter of query.split('&').filter((each) => each !== '')) {
    const [name, value] = splitAt(parameter, '=');
    if (value === undefined) throw badUrl(`has a parameter without =: write NAME=VALUE, and ${ESCAPING}`);
    // Web libraries write a space so, and Postgres has no option that starts with -c+.
    const isFormEncoded = name === 'options' && value.startsWith('-c+');
    keywords.set(decode(name), decode(isFormEncoded ? value.replaceAll('+', ' ') : value));
  }
  return keywords;
}
