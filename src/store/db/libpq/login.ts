// One try at one server: the socket, TLS if wanted, and the login.
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import pg from 'pg';
import { serialize } from 'pg-protocol';
import { OperatorError } from '../../../common/errors.js';
import { SERVER_SETTINGS } from './keywords.js';
import { SOCKET_FOLDERS, type Endpoint, type Target } from './target.js';
import { encrypt } from './tls.js';
import { findPassword, inHome } from './user-files.js';

export type Encryption = 'none' | 'if-offered' | 'required';

const KEEPALIVE_SECONDS = 10;
const NOT_POSTGRES = 'it does not answer as Postgres does: check the host and the port';

/** The driver wants to dial by itself, and is given a socket that is open already. */
export function undialled(socket: Socket, onDial?: () => void): Socket {
  return Object.assign(socket, { connect: () => (onDial?.(), socket) });
}

async function offersTls(socket: Socket): Promise<boolean> {
  socket.write(serialize.requestSsl());
  const onEnd = (): void => void socket.destroy(new OperatorError(NOT_POSTGRES));
  const [answer] = (await once(socket.once('end', onEnd), 'data')) as [Buffer];
  socket.off('end', onEnd);
  // Bytes after the one would have come from before the encryption, and anybody could have written them.
  if (!/^[SN]$/.test(answer.toString('latin1'))) throw new OperatorError(NOT_POSTGRES);
  return answer.toString() === 'S';
}

async function negotiate(socket: Socket, host: string, target: Target, wish: Encryption): Promise<Socket> {
  if (wish === 'none') return socket;
  if (target.keywords.get('sslnegotiation') === 'direct' || (await offersTls(socket)))
    return encrypt(socket, host, target);
  if (wish === 'if-offered') return socket;
  throw new OperatorError(
    `it has no TLS, which sslmode=${target.sslmode} needs: set ssl = on there, or give sslmode=disable on a network that you trust`,
  );
}

function passwordFor({ host, port }: Endpoint, { keywords, env, dbname, user }: Target): string {
  const hosts = SOCKET_FOLDERS.includes(host) ? [host, 'localhost'] : [host];
  const file = (): string => keywords.get('passfile') ?? inHome(env, '.pgpass');
  return keywords.get('password') ?? findPassword(file(), [hosts, [String(port)], [dbname], [user]]);
}

/** `method` is one of require_auth's. It is checked before a password goes out. */
function requireMethod({ keywords }: Target, method: string, canBind: boolean): void {
  if (keywords.get('channel_binding') === 'require' && !canBind)
    throw new OperatorError(
      'channel_binding=require needs TLS and a SCRAM password, and it does not offer both',
    );
  const listed = keywords.get('require_auth')?.split(',');
  if (!listed) return;
  const isRefusalList = listed.every((each) =>
    /^!(none|password|md5|scram-sha-256|gss|sspi|oauth)$/.test(each),
  );
  if (isRefusalList ? listed.includes(`!${method}`) : !listed.includes(method))
    throw new OperatorError(`its way to log in is "${method}", which require_auth does not allow`);
}

function startupOf({ user, dbname, keywords }: Target): Record<string, string> {
  const name = keywords.get('application_name') ?? keywords.get('fallback_application_name') ?? 'bartizan';
  const passedOn = [...keywords].filter(([each]) => each === 'options' || SERVER_SETTINGS.includes(each));
  return { user, database: dbname, application_name: name, ...Object.fromEntries(passedOn) };
}

/** The driver throws out of its socket's listener at what it cannot read, which would end the process. */
function containParser(socket: Socket): void {
  const [parse] = socket.listeners('data') as ((bytes: Buffer) => void)[];
  socket.removeAllListeners('data').on('data', (bytes: Buffer) => {
    try {
      parse?.(bytes);
    } catch (cause) {
      const message =
        'it is not Postgres, or wants Kerberos or OAuth: give the role a password or a certificate';
      socket.destroy(new OperatorError(message, { cause }));
    }
  });
}

async function authenticate(socket: Socket, endpoint: Endpoint, target: Target): Promise<pg.Client> {
  const binds =
    socket instanceof TLSSocket && /prefer|require/.test(target.keywords.get('channel_binding') ?? '');
  let [asked, canBind, isProven] = ['none', false, false];
  const config = {
    stream: () => undialled(socket, () => process.nextTick(() => client.connection.emit('connect'))),
    ssl: false,
    sslnegotiation: 'postgres' as const,
    user: target.user,
    enableChannelBinding: binds,
    password(): string {
      requireMethod(target, asked, canBind);
      return passwordFor(endpoint, target);
    },
  };
  // The driver's own startup message would take in PG* variables, also for the embedded Postgres.
  const client: pg.Client = Object.assign(new pg.Client(config), { getStartupConf: () => startupOf(target) });
  // Whatever fails here also fails the call that waits for it.
  client.on('error', () => undefined);
  client.connection
    .on('authenticationCleartextPassword', () => (asked = 'password'))
    .on('authenticationMD5Password', () => (asked = 'md5'))
    .on('authenticationSASLFinal', () => (isProven = true))
    .on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
      [asked, canBind] = ['scram-sha-256', binds && mechanisms.includes('SCRAM-SHA-256-PLUS')];
    });
  const connecting = client.connect();
  containParser(socket);
  await connecting;
  const isCutShort = asked === 'scram-sha-256' && !isProven;
  requireMethod(target, isCutShort ? 'none' : asked, canBind && isProven);
  return client;
}

/** `signal` cuts the connection, also after the login. */
export async function logIn(
  endpoint: Endpoint,
  target: Target,
  wish: Encryption,
  signal: AbortSignal,
): Promise<pg.Client> {
  signal.throwIfAborted();
  const { address: host, port, socket: path } = endpoint;
  const idleSeconds = Number(target.keywords.get('keepalives_idle')) || KEEPALIVE_SECONDS;
  let socket = path === undefined ? connect({ host, port }) : connect(path);
  socket.setNoDelay(true).setKeepAlive(target.keywords.get('keepalives') !== '0', idleSeconds * 1000);
  signal.addEventListener('abort', () => socket.destroy(signal.reason as Error));
  try {
    await once(socket, 'connect');
    socket = await negotiate(socket, endpoint.host, target, wish);
    return await authenticate(socket, endpoint, target);
  } catch (error) {
    socket.destroy();
    throw signal.aborted ? signal.reason : error;
  }
}
