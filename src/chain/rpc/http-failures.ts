// What a failed connection or an HTTP status means for a node, with the remedy.
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { hasCode, messageOf } from '../../common/errors.js';
import { isFronted, usesTls, type NodeSettings } from './endpoint.js';

export function explainConnection(error: unknown, socket: Socket | null, { kind }: NodeSettings): string {
  const text = messageOf(error).trim();
  if (socket instanceof TLSSocket && socket.authorizationError) {
    const remedy = hasCode(error, 'ERR_TLS_CERT_ALTNAME_INVALID')
      ? 'Call the node by a name that the certificate has'
      : hasCode(error, 'CERT_HAS_EXPIRED', 'CERT_NOT_YET_VALID')
        ? "Renew it, or set this machine's clock"
        : `If it is the node's own, give it or its authority's with --${kind}.rpccert`;
    return `its TLS certificate is not trusted (${text}), so nothing was sent to it. ${remedy}`;
  }
  if (/wrong version number|packet length too long/.test(text)) {
    return `it does not speak TLS on that port. ${kind === 'btcd' ? 'Drop its notls' : 'For a plain bitcoind, write http://'}`;
  }
  return text;
}

export function explainLogin(node: NodeSettings): string {
  if (!isFronted(node)) return 'wrong RPC user, password or cookie';
  const hasToken = node.path !== undefined || node.headers !== undefined;
  return node.auth || hasToken
    ? 'HTTP 401: wrong token, RPC user, password or cookie'
    : 'HTTP 401: it wants a token, or an RPC user and password, and none is given';
}

export function explainForbidden(method: string, node: NodeSettings): string {
  const front = isFronted(node) ? 'check the token and what it allows, and ' : '';
  return `HTTP 403 to ${method}: ${front}see its rpcallowip and rpcwhitelist`;
}

export function explainRateLimit(status: number, demandedMs: number | undefined): string {
  const pause = demandedMs === undefined ? '' : `, and asks for a pause of ${Math.ceil(demandedMs / 1000)} s`;
  return `it limits the rate of calls (HTTP ${status})${pause}. Raise its limit, or add another node`;
}

/** For a reply that is not JSON-RPC. Its body and its `Location` are never shown, since they may repeat a token. */
export function explainStatus(status: number, node: NodeSettings): string {
  const hints: [boolean, string][] = [
    [status >= 300 && status < 400, 'redirects are not followed: give the final URL'],
    [status === 400 && !usesTls(node), 'if that port speaks TLS, write https://'],
    [status === 402, "the provider's quota may be used up"],
    [status === 404 || status === 405, "check the URL's path, and any token in it"],
    [status === 502 || status === 504, 'the proxy before it does not reach it'],
    [status === 503, 'its RPC queue is full, or it is shutting down'],
  ];
  const hint = hints.find(([holds]) => holds)?.[1];
  return `the reply is not JSON-RPC: HTTP ${status}${hint ? ` (${hint})` : ''}`;
}
