// libpq's keywords: where each may come from, and which values it takes.
import { OperatorError } from '../../../common/errors.js';
import { parseUrl, type Keywords } from './url.js';
import { readService } from './user-files.js';

const VARIABLES: Record<string, string> = {
  dbname: 'PGDATABASE',
  application_name: 'PGAPPNAME',
  connect_timeout: 'PGCONNECT_TIMEOUT',
  ...Object.fromEntries(
    `host hostaddr port user password passfile options target_session_attrs load_balance_hosts channel_binding
     require_auth requirepeer gssencmode sslmode sslnegotiation sslrootcert sslcert sslkey sslcertmode sslcrl
     sslcrldir sslsni ssl_min_protocol_version ssl_max_protocol_version`
      .split(/\s+/)
      .map((keyword) => [keyword, `PG${keyword.replaceAll('_', '').toUpperCase()}`]),
  ),
};

/** Not libpq's, but earlier releases passed them on to the server. */
export const SERVER_SETTINGS = ['statement_timeout', 'lock_timeout', 'idle_in_transaction_session_timeout'];

// Those of the second line on change nothing here: our text is UTF-8, and silence has our own time limit.
const OTHERS = `service sslpassword fallback_application_name keepalives keepalives_idle replication
  client_encoding keepalives_interval keepalives_count tcp_user_timeout sslcompression krbsrvname gsslib
  gssdelegation min_protocol_version max_protocol_version ssl requiressl uselibpqcompat`.split(/\s+/);

const TLS_VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'];
const CHOICES: Record<string, string[]> = {
  sslmode: ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full', 'no-verify'],
  sslnegotiation: ['postgres', 'direct'],
  sslcertmode: ['disable', 'allow', 'require'],
  ssl_min_protocol_version: TLS_VERSIONS,
  ssl_max_protocol_version: TLS_VERSIONS,
  channel_binding: ['disable', 'prefer', 'require'],
  gssencmode: ['disable', 'prefer'],
  replication: ['false', 'off', 'no', '0'],
  target_session_attrs: ['any', 'read-write', 'read-only', 'primary', 'standby', 'prefer-standby'],
  load_balance_hosts: ['disable', 'random'],
};

// `true` is libpq's. The rest, like sslmode=no-verify, are the Node driver's, which earlier releases took.
const SSL_SWITCH = new Map(
  Object.entries({
    true: 'require',
    1: 'verify-full',
    0: 'disable',
    false: 'disable',
    'no-verify': 'no-verify',
  }),
);

const badValue = (keyword: string, wanted: string): OperatorError =>
  new OperatorError(`the database's ${keyword} must be ${wanted}: correct the URL, or the PG* variable`);

function foldSslSwitches(keywords: Keywords): void {
  const ssl = keywords.get('ssl');
  if (keywords.has('sslmode')) return;
  if (keywords.get('requiressl') === '1') keywords.set('sslmode', 'require');
  if (!ssl) return;
  const mode = SSL_SWITCH.get(ssl);
  if (mode === undefined) throw badValue('ssl', 'true, or give way to sslmode');
  keywords.set('sslmode', mode);
}

function checkValues(keywords: Keywords): void {
  for (const [keyword, choices] of Object.entries(CHOICES)) {
    const value = keywords.get(keyword);
    if (value === undefined) continue;
    const choice = choices.find((each) => each.toLowerCase() === value.toLowerCase());
    if (choice === undefined) throw badValue(keyword, `one of ${choices.join(', ')}`);
    keywords.set(keyword, choice);
  }
  for (const keyword of ['connect_timeout', 'keepalives', 'keepalives_idle']) {
    if (!/^\s*[+-]?\d{1,6}\s*$/.test(keywords.get(keyword) ?? '0')) throw badValue(keyword, 'a whole number');
  }
}

/** The URL beats the service file, which beats the variables. Empty values are left out. */
export function gatherKeywords(url: string, env: NodeJS.ProcessEnv): Keywords {
  const own = parseUrl(url);
  foldSslSwitches(own);
  const service = own.get('service') ?? env.PGSERVICE;
  const all = new Map([
    ['sslmode', env.PGREQUIRESSL === '1' ? 'require' : ''],
    ...Object.entries(VARIABLES).flatMap(([keyword, name]) =>
      env[name] ? [[keyword, env[name]] as const] : [],
    ),
    ...(service ? readService(service, env) : []),
    ...own,
  ]);
  const keywords = new Map([...all].filter(([, value]) => value !== ''));
  checkValues(keywords);
  return keywords;
}

export const isKeyword = (name: string): boolean =>
  Object.hasOwn(VARIABLES, name) || OTHERS.includes(name) || SERVER_SETTINGS.includes(name);
