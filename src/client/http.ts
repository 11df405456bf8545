// One JSON request to a teos tower, bounded in time and in size.
import { request, type IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { connect } from 'node:tls';
import { formatAddress } from '../common/address.js';
import { hasCode, messageOf } from '../common/errors.js';
import { limitTime } from '../common/socks.js';
import { DEFAULT_TIMEOUT_MS, dial, type DialOptions } from './dial.js';
import { TowerError } from './errors.js';
import { parseJson } from './fields.js';
import type { TowerAddress } from './tower-uri.js';

export interface JsonReply {
  status: number;
  /** Undefined unless it is JSON. */
  body: unknown;
}

/** The `cause` of a request that failed for the size of its reply. */
export class LongReplyError extends Error {}

async function readBody(response: IncomingMessage, maxBytes: number): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > maxBytes) throw new LongReplyError(`the reply is longer than ${maxBytes} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString('utf8');
}

/** A GET without `body`. Follows no redirect: we talk only to the host that the user named. */
export async function requestJson(
  tower: TowerAddress,
  route: string,
  body: object | undefined,
  options: DialOptions & { maxReplyBytes: number; userAgent: string },
): Promise<JsonReply> {
  const tcp = await dial(tower, options);
  const { host } = tower;
  const socket = tower.tls ? connect({ socket: tcp, host, servername: isIP(host) ? undefined : host }) : tcp;
  const cancelLimit = limitTime(socket, options.timeoutMs ?? DEFAULT_TIMEOUT_MS);
  try {
    const text = body ? JSON.stringify(body) : '';
    const headers = {
      host: formatAddress(tower),
      'user-agent': options.userAgent,
      'content-type': 'application/json',
      'content-length': Buffer.byteLength(text),
    };
    return await new Promise<JsonReply>((resolve, reject) => {
      request({ method: body ? 'POST' : 'GET', path: route, headers, createConnection: () => socket })
        .on('error', reject)
        .on('upgrade', () => reject(new Error('the tower switched protocols')))
        .on('response', (response) => {
          readBody(response, options.maxReplyBytes).then(
            (reply) => resolve({ status: response.statusCode ?? 0, body: parseJson(reply) }),
            reject,
          );
        })
        .end(text);
    });
  } catch (cause) {
    const reason = hasCode(cause, 'ECONNRESET', 'EPIPE') ? 'the tower hung up' : messageOf(cause);
    throw new TowerError('request', `${route} failed: ${reason}`, { cause });
  } finally {
    cancelLimit();
    socket.destroy();
    tcp.destroy();
  }
}
