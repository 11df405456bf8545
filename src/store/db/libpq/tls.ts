// Encrypting a connection to Postgres, and checking its certificate as far as sslmode says.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync } from 'node:fs';
import { isIP, type Socket } from 'node:net';
import { join } from 'node:path';
import * as tls from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import { messageOf, OperatorError } from '../../../common/errors.js';
import { readRootFile, type Target } from './target.js';
import { inHome, readUserFile } from './user-files.js';

const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

/** The files of a folder that `openssl rehash` has prepared. */
const hashedFiles = (folder: string | undefined, suffix: RegExp): string[] =>
  folder && existsSync(folder)
    ? readdirSync(folder).flatMap((name) => (suffix.test(name) ? join(folder, name) : []))
    : [];

const readAll = (paths: (string | undefined)[], keyword: string): Buffer[] =>
  paths.flatMap((path) => (path && readUserFile(path, keyword)) || []);

/** A slim container has no bundle of its own, and gets Node's. */
function systemRoots(env: NodeJS.ProcessEnv): (Buffer | string)[] {
  const bundle = env.SSL_CERT_FILE || SYSTEM_BUNDLES.find((path) => existsSync(path));
  const hashed = (env.SSL_CERT_DIR ?? '').split(':').flatMap((folder) => hashedFiles(folder, /\.\d+$/));
  const roots = readAll([bundle, ...hashed, env.NODE_EXTRA_CA_CERTS], 'sslrootcert');
  return bundle ? roots : [...tls.rootCertificates, ...roots];
}

interface Trust {
  /** Undefined means that any certificate will do. */
  ca?: (Buffer | string)[];
  checksName: boolean;
}

function chooseTrust(target: Target): Trust {
  const { sslmode, keywords, env } = target;
  const named = keywords.get('sslrootcert');
  if (sslmode === 'no-verify') return { checksName: false };
  if (named === 'system') return { ca: systemRoots(env), checksName: true };
  const roots = readRootFile(target);
  if (roots && !roots.includes('CERTIFICATE-----'))
    throw new OperatorError("the file of sslrootcert holds no certificate: give the authority's, in PEM");
  if (roots) return { ca: [roots], checksName: sslmode === 'verify-full' };
  if (!sslmode.startsWith('verify-')) return { checksName: false };
  if (named)
    throw new OperatorError(`sslrootcert names ${named}, which is not there or is closed to this user`);
  // libpq would give up, but earlier releases trusted the public authorities. Those vouch only for a name.
  return { ca: [...tls.rootCertificates, ...systemRoots(env)], checksName: true };
}

const isPem = (bytes: Buffer): boolean => bytes.includes('-----BEGIN');

function clientCertificate({ keywords, env }: Target): tls.SecureContextOptions {
  const mode = keywords.get('sslcertmode');
  if (mode === 'disable') return {};
  const certFile = keywords.get('sslcert') ?? inHome(env, '.postgresql/postgresql.crt');
  const keyFile = keywords.get('sslkey') ?? inHome(env, '.postgresql/postgresql.key');
  const cert = readUserFile(certFile, 'sslcert');
  if (!cert && mode !== 'require') return {};
  const key = cert && readUserFile(keyFile, 'sslkey');
  if (!key) throw new OperatorError(`${cert ? keyFile : certFile} is not there: give sslcert and sslkey`);
  try {
    const passphrase = keywords.get('sslpassword') ?? '';
    const secret = createPrivateKey({ key, passphrase, format: isPem(key) ? 'pem' : 'der', type: 'pkcs8' });
    return {
      cert: isPem(cert) ? cert : new X509Certificate(cert).toString(),
      key: secret.export({ format: 'pem', type: 'pkcs8' }),
    };
  } catch (error) {
    throw new OperatorError(
      `cannot use ${certFile} with ${keyFile}: check sslcert, sslkey and sslpassword (${messageOf(error)})`,
    );
  }
}

function revocations({ keywords, env }: Target): Buffer[] {
  const [file, folder] = [keywords.get('sslcrl'), keywords.get('sslcrldir')];
  const paths =
    file || folder ? [file, ...hashedFiles(folder, /\.r\d+$/)] : [inHome(env, '.postgresql/root.crl')];
  return readAll(paths, 'sslcrl');
}

// The files are read each time, so that a renewal needs no restart. Parsing a bundle is what takes long.
let latest: { options: tls.SecureContextOptions; context: tls.SecureContext } | undefined;

function contextFor(target: Target, { ca }: Trust): tls.SecureContext {
  const { keywords } = target;
  const options = {
    ...(ca ? { ca, crl: revocations(target) } : { ca: [] }),
    ...clientCertificate(target),
    minVersion: keywords.get('ssl_min_protocol_version') as tls.SecureVersion | undefined,
    maxVersion: keywords.get('ssl_max_protocol_version') as tls.SecureVersion | undefined,
  };
  if (!latest || !isDeepStrictEqual(latest.options, options))
    latest = { options, context: tls.createSecureContext(options) };
  return latest.context;
}

/** Unlike the web, libpq finds an IP address among the DNS names too, or as the common name. */
function checkName(host: string, { raw }: tls.PeerCertificate): Error | undefined {
  const certificate = new X509Certificate(raw);
  const { subjectAltName, subject } = certificate;
  const hasAddress = subjectAltName?.includes('IP Address:');
  const match = isIP(host)
    ? (certificate.checkIP(host) ??
      certificate.checkHost(host, { wildcards: false, subject: hasAddress ? 'never' : 'always' }))
    : certificate.checkHost(host, { partialWildcards: false });
  if (match !== undefined) return undefined;
  return new OperatorError(
    `its certificate is for ${subjectAltName ?? subject}, not for ${host}: ` +
      'give that name as the host, with hostaddr=ADDRESS if DNS does not know it',
  );
}

export async function encrypt(plain: Socket, host: string, target: Target): Promise<Socket> {
  const trust = chooseTrust(target);
  const socket = tls.connect({
    socket: plain,
    secureContext: contextFor(target, trust),
    servername: isIP(host) || target.keywords.get('sslsni') === '0' ? '' : host,
    ALPNProtocols: ['postgresql'],
    rejectUnauthorized: trust.ca !== undefined,
    checkServerIdentity: (_, certificate) => (trust.checksName ? checkName(host, certificate) : undefined),
  });
  try {
    await once(socket, 'secureConnect');
    return socket;
  } catch (error) {
    if (error instanceof OperatorError || !socket.authorizationError) throw error;
    throw new OperatorError(
      `its certificate is refused under sslmode=${target.sslmode} (${messageOf(error)}): ` +
        'give the certificate of the authority that signed it as sslrootcert=FILE, or renew it',
      { cause: error },
    );
  }
}
