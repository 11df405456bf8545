// One request to a URL that the operator gave. The URL is a secret, so no error of ours may quote it.
import { once } from 'node:events';
import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';

export const CALL_TIMEOUT_MS = 10_000;

/** POSTs `body`, or GETs without one. Returns why it failed, or undefined after a 2xx. */
export async function callOut(
  url: string,
  signal: AbortSignal,
  { body, headers }: { body?: string; headers?: Record<string, string> } = {},
): Promise<string | undefined> {
  let timer: NodeJS.Timeout | undefined;
  try {
    const request = (/^https:/i.test(url) ? httpsRequest : httpRequest)(url, {
      method: body === undefined ? 'GET' : 'POST',
      headers: { 'user-agent': 'bartizan', ...headers },
      agent: false,
      signal,
    });
    timer = setTimeout(
      () =>
        request.destroy(
          Object.assign(new Error('timeout'), { code: `no answer in ${CALL_TIMEOUT_MS / 1000} s` }),
        ),
      CALL_TIMEOUT_MS,
    );
    const [response] = (await once(request.end(body), 'response')) as [IncomingMessage];
    // The status is all that we need. What the socket does from here on changes nothing.
    request.on('error', () => undefined);
    response.destroy();
    const status = response.statusCode ?? 0;
    if (status >= 200 && status < 300) return undefined;
    return `HTTP ${status}${status >= 300 && status < 400 ? ' (redirects are not followed)' : ''}`;
  } catch (error) {
    return error instanceof Error && 'code' in error ? String(error.code) : 'the request could not be made';
  } finally {
    clearTimeout(timer);
  }
}
