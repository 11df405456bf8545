// Logging in to Tor's control port by password, safe cookie or cookie.
import { createHmac, randomBytes } from 'node:crypto';
import { readFile, stat } from 'node:fs/promises';
import { messageOf } from '../common/errors.js';
import { printable } from '../common/text.js';
import type { ControlConnection } from './control-connection.js';

const COOKIE_BYTES = 32;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' };

// Tor escapes as C does, with each byte beyond ASCII in octal.
function unquote(text: string): string {
  const bytes = text.replace(/\\([0-7]{3}|.)/g, (_, code: string) =>
    code.length === 3 ? String.fromCharCode(parseInt(code, 8)) : (ESCAPES[code] ?? code),
  );
  return Buffer.from(bytes, 'latin1').toString();
}

async function readCookie(path: string): Promise<Buffer> {
  try {
    // The peer names this file, so nothing but a cookie's size is read.
    if ((await stat(path)).size !== COOKIE_BYTES) throw new Error(`it is not ${COOKIE_BYTES} bytes long`);
    return await readFile(path);
  } catch (error) {
    const advice = "Add this user to Tor's group, or use --tor.password";
    throw new Error(printable(`cannot read Tor's cookie ${path}: ${messageOf(error)}. ${advice}`), {
      cause: error,
    });
  }
}

/** Each side proves that it knows the cookie, which is never sent. */
async function safeCookieProof(tor: ControlConnection, cookie: Buffer): Promise<Buffer> {
  const nonce = randomBytes(32);
  const [reply = ''] = await tor.ask(`AUTHCHALLENGE SAFECOOKIE ${nonce.toString('hex')}`);
  const field = (name: string): Buffer =>
    Buffer.from(new RegExp(`${name}=(\\w+)`).exec(reply)?.[1] ?? '', 'hex');
  const proof = (direction: string): Buffer =>
    createHmac('sha256', `Tor safe cookie authentication ${direction} hash`)
      .update(Buffer.concat([cookie, nonce, field('SERVERNONCE')]))
      .digest();
  if (!proof('server-to-controller').equals(field('SERVERHASH'))) {
    throw new Error(
      'the control port does not know the cookie that it named: is that file from another Tor?',
    );
  }
  return proof('controller-to-server');
}

async function credential(tor: ControlConnection, password: string | undefined): Promise<Buffer> {
  const offer = (await tor.ask('PROTOCOLINFO 1')).find((line) => line.startsWith('AUTH ')) ?? '';
  const methods = /METHODS=(\S+)/.exec(offer)?.[1]?.split(',') ?? [];
  const cookieFile = /COOKIEFILE="((?:[^"\\]|\\.)*)"/.exec(offer)?.[1];
  if (password !== undefined && methods.includes('HASHEDPASSWORD')) return Buffer.from(password);
  if (methods.includes('NULL')) return Buffer.alloc(0);
  if (cookieFile === undefined) throw new Error('Tor wants a password: give --tor.password');
  const cookie = await readCookie(unquote(cookieFile));
  return methods.includes('SAFECOOKIE') ? safeCookieProof(tor, cookie) : cookie;
}

export async function authenticate(tor: ControlConnection, password: string | undefined): Promise<void> {
  // In hex, a password needs no quoting and cannot end the line.
  await tor.ask(`AUTHENTICATE ${(await credential(tor, password)).toString('hex')}`.trimEnd());
}
