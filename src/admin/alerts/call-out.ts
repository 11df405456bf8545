// One request to a URL that the operator gave. The URL is a secret, so no error of ours may quote it.
import { once } from 'node:events';
import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { hostOfUrl, isOnion } from '../../common/hosts.js';
import { httpAgent } from '../../common/http-agent.js';
import { ProxyError, proxyFor, type ProxySettings } from '../../common/socks.js';

export interface Receiver {
  url: string;
  /** It is used if the URL's host is one for it. */
  proxy: ProxySettings | undefined;
}

export interface Payload {
  body: string;
  headers: Record<string, string>;
}

export interface Answer {
  /** Null when none came. */
  status: number | null;
  /** Undefined after a 2xx. */
  failure?: string;
}

const routeOf = ({ url, proxy }: Receiver): ProxySettings | undefined => proxyFor(hostOfUrl(url), proxy);

/** The longest that a call takes. Tor may need most of it to build a circuit. */
export const callTimeoutMs = (receiver: Receiver): number => (routeOf(receiver) ? 40_000 : 10_000);

function explain(error: unknown): string {
  if (error instanceof ProxyError) return error.message;
  return error instanceof Error && 'code' in error ? String(error.code) : 'the request could not be made';
}

/** POSTs `body`, or GETs without one. */
export async function callOut(
  receiver: Receiver,
  signal: AbortSignal,
  { body, headers }: Partial<Payload> = {},
): Promise<Answer> {
  // A guest's address is not checked with the settings, and an onion name must never go to DNS.
  if (isOnion(hostOfUrl(receiver.url)) && !receiver.proxy)
    return { status: null, failure: "an onion address needs Tor's proxy: give --tor.socks" };
  const isTls = /^https:/i.test(receiver.url);
  const timeoutMs = callTimeoutMs(receiver);
  // The proxy's limit is the shorter, so that its silence is blamed on it.
  const agent = httpAgent({ isTls, keepAlive: false, proxy: routeOf(receiver), timeoutMs: 0.75 * timeoutMs });
  const ended = new AbortController();
  const end = (): void => ended.abort();
  const timer = setTimeout(end, timeoutMs);
  signal.addEventListener('abort', end);
  try {
    signal.throwIfAborted();
    const request = (isTls ? httpsRequest : httpRequest)(receiver.url, {
      method: body === undefined ? 'GET' : 'POST',
      headers: { 'user-agent': 'bartizan', ...headers },
      agent,
    });
    // The status is all that we need. What the socket does after the wait for it changes nothing.
    request.on('error', () => undefined).end(body);
    const [response] = (await once(request, 'response', { signal: ended.signal })) as [IncomingMessage];
    response.destroy();
    const status = response.statusCode ?? 0;
    if (status >= 200 && status < 300) return { status };
    return {
      status,
      failure: `HTTP ${status}${status >= 300 && status < 400 ? ' (redirects are not followed)' : ''}`,
    };
  } catch (error) {
    const isLate = ended.signal.aborted && !signal.aborted;
    return { status: null, failure: isLate ? `no answer in ${timeoutMs / 1000} s` : explain(error) };
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', end);
    agent.destroy();
  }
}
