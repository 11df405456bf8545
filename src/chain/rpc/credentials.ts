// A node's login and certificate. The files are read for each call, since a node may write them anew when it starts.
import { X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { hasCode, messageOf } from '../../common/errors.js';
import { decodeText } from '../../common/decode-text.js';
import type { NodeSettings } from './endpoint.js';

export interface Credentials {
  /** `USER:PASSWORD`. */
  auth: string | undefined;
  /** PEM. */
  ca: string | undefined;
}

async function read(path: string, what: string): Promise<Buffer> {
  try {
    return await readFile(path);
  } catch (error) {
    const cause = hasCode(error, 'ENOENT') ? `${path} does not exist` : messageOf(error);
    throw new Error(`cannot read its ${what}: ${cause}`, { cause: error });
  }
}

async function readCertificates(path: string): Promise<string> {
  const bytes = await read(path, 'certificate');
  const text = decodeText(bytes);
  if (text.includes('CERTIFICATE-----')) return text.replace(/\s*[\r\n]\s*/g, '\n').trimStart();
  try {
    return new X509Certificate(bytes).toString();
  } catch (cause) {
    throw new Error(`cannot read its certificate: ${path} holds none, in PEM or DER`, { cause });
  }
}

async function readCookie(path: string): Promise<string> {
  const cookie = decodeText(await read(path, 'cookie')).trim();
  if (cookie === '') throw new Error(`cannot read its cookie: ${path} is empty`);
  return cookie;
}

export async function readCredentials({ auth, certFile }: NodeSettings): Promise<Credentials> {
  return {
    auth:
      auth && ('cookieFile' in auth ? await readCookie(auth.cookieFile) : `${auth.user}:${auth.password}`),
    ca: certFile === undefined ? undefined : await readCertificates(certFile),
  };
}
