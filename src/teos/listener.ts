// The HTTP side: routes, limits and shutdown. Every refusal is JSON, and is sent only once the request has been
// read, because Core Lightning's plugin forgets an appointment that gets any other answer.
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { DIALECTS, type Dialect } from '../../wire/teos.js';
import type { AddressFilter } from '../common/address-filter.js';
import { listen, type Address } from '../common/address.js';
import { hasCode, messageOf } from '../common/errors.js';
import { throttledWarning } from '../common/log.js';
import type { Stoppable } from '../common/repeat.js';
import type { Services } from '../store/services.js';
import { Connections } from './connections.js';
import { Refusal, refusalReply } from './refusal.js';
import { MAX_BLOB_SIZE, ROUTES, type Route } from './requests.js';

interface Reply {
  status: number;
  /** An object, or the pieces of a JSON text that may be too long to hold at once. */
  body: object | AsyncIterable<string>;
}

/**
 * `client` is the dialect that the headers point to, if any. Resolves to the body of a
 * 200, or rejects with a Refusal.
 */
export type Handler = (route: Route, body: Buffer, client: Dialect | undefined) => Promise<Reply['body']>;

export const DEFAULT_LIMITS = {
  connections: 1024,
  /** For a whole request to arrive, and for a client to go on reading a reply. */
  requestMs: 30_000,
  /** For all large bodies in memory together. */
  largeBodyBytes: 32 * 2 ** 20,
  /** For requests under way at a shutdown. */
  drainMs: 5000,
};

export type Limits = typeof DEFAULT_LIMITS;

/** Stock clients stay far below this, so a flood of large bodies cannot crowd them out. */
const SMALL_BODY = 8192;
const LARGEST_BODY = 2 * MAX_BLOB_SIZE + SMALL_BODY;
const JSON_TYPE = 'application/json';

/** The stock clients are known by their habits, and any other can say. */
function clientDialect({ headers }: IncomingMessage): Dialect | undefined {
  const agent = headers['user-agent'];
  if (agent === undefined) return headers.accept === '*/*' ? 'rust' : undefined;
  if (agent.startsWith('python-requests/')) return 'python';
  return DIALECTS.find((dialect) => agent.includes(`teos-dialect/${dialect}`));
}

function routeOf({ method, url = '', headers }: IncomingMessage): Route | 'ping' | Refusal {
  const name = url.slice(1).split('?', 1)[0];
  if (name === 'ping') {
    return method === 'GET' || method === 'HEAD' ? name : new Refusal('wrongMethod', '/ping takes GET');
  }
  const route = ROUTES.find((each) => each === name);
  if (!route) return new Refusal('unknownRoute', `the routes are /${ROUTES.join(', /')} and /ping`);
  if (method !== 'POST') return new Refusal('wrongMethod', `/${route} takes POST`);
  const type = headers['content-type']?.split(';', 1)[0]?.trim().toLowerCase() ?? JSON_TYPE;
  return type === JSON_TYPE ? route : new Refusal('contentType', `the Content-Type must be ${JSON_TYPE}`);
}

export async function startListener(
  { log, events }: Pick<Services, 'log' | 'events'>,
  options: { listen: Address; admits: AddressFilter; limits: Limits; handle: Handler },
): Promise<Stoppable & { address: Address }> {
  const { admits, limits, handle } = options;
  const warn = throttledWarning(log);
  const connections = new Connections(limits.connections, () =>
    events.emit('connectionDropped', 'teos', 'limit'),
  );
  const busy = new Refusal('unavailable', 'the tower is busy: try again');
  let largeBodyBytes = 0;
  let handling = 0;

  async function answer(request: IncomingMessage, route: Route, body: Buffer): Promise<Reply> {
    // One connection can carry many requests at once.
    if (handling >= limits.connections) throw busy;
    handling += 1;
    try {
      const work = handle(route, body, clientDialect(request));
      return { status: 200, body: await connections.serve(request.socket, work) };
    } finally {
      handling -= 1;
    }
  }

  function refuse(request: IncomingMessage, error: unknown): Reply {
    if (!(error instanceof Refusal)) warn('failed', {}, `a teos request failed: ${messageOf(error)}`);
    const refusal =
      error instanceof Refusal ? error : new Refusal('unavailable', 'the tower has a fault: try again');
    const reply = refusalReply(refusal, clientDialect(request) ?? 'rust');
    events.emit('refused', 'teos', reply.code);
    return reply;
  }

  async function send(response: ServerResponse, reply: Reply | undefined): Promise<void> {
    if (!server.listening) response.setHeader('Connection', 'close');
    if (!reply) return void response.end();
    response.statusCode = reply.status;
    response.setHeader('Content-Type', JSON_TYPE);
    if (Symbol.asyncIterator in reply.body) await pipeline(reply.body, response.setTimeout(limits.requestMs));
    else response.end(JSON.stringify(reply.body));
  }

  function onRequest(request: IncomingMessage, response: ServerResponse): void {
    let route = routeOf(request);
    if (!admits(request.socket.remoteAddress ?? '')) {
      route = new Refusal('denied', 'this tower does not serve your address');
      response.setHeader('Connection', 'close');
      events.emit('connectionDropped', 'teos', 'denied');
    }
    const largest = route === 'add_appointment' ? LARGEST_BODY : SMALL_BODY;
    const chunks: Buffer[] = [];
    let size = 0;
    let counted = 0;
    const release = (): void => {
      largeBodyBytes -= counted;
      chunks.length = counted = 0;
    };

    request.on('data', (chunk: Buffer) => {
      if (route instanceof Refusal) return;
      chunks.push(chunk);
      size += chunk.length;
      if (size <= SMALL_BODY) return;
      largeBodyBytes += size - counted;
      counted = size;
      if (size > largest) route = new Refusal('tooLarge', `the body must be at most ${largest} bytes`);
      else if (largeBodyBytes > limits.largeBodyBytes) route = busy;
      if (route instanceof Refusal) release();
    });
    request.on('close', () => request.readableEnded || release());
    request.on('end', () => {
      const replying =
        route === 'ping'
          ? Promise.resolve(undefined)
          : route instanceof Refusal
            ? Promise.reject(route)
            : answer(request, route, Buffer.concat(chunks));
      replying
        .catch((error: unknown) => refuse(request, error))
        .then((reply) => {
          release();
          return send(response, reply);
        })
        .catch((error: unknown) => warn('reply', {}, `a teos reply was cut short: ${messageOf(error)}`));
    });
  }

  const server = createServer(
    {
      requestTimeout: limits.requestMs,
      headersTimeout: limits.requestMs,
      connectionsCheckingInterval: limits.requestMs / 10,
      // Longer than a proxy usually keeps a connection, so that it is the one to close it.
      keepAliveTimeout: 125_000,
    },
    onRequest,
  );
  let accepted = 0;
  server.on('connection', (socket) => {
    accepted += 1;
    connections.add(socket);
  });
  server.on('clientError', (error, socket) => {
    const refusal = hasCode(error, 'ERR_HTTP_REQUEST_TIMEOUT')
      ? new Refusal('unavailable', 'the request came too slowly: try again')
      : new Refusal('notJson', 'this port speaks plain HTTP, and that was not a request');
    connections.turnAway(socket, refusal);
  });
  const address = await listen(server, options.listen, '--teos-listen');
  server.on('error', (error) => warn('accept', {}, `cannot accept a teos connection: ${messageOf(error)}`));

  return {
    address,
    async stop() {
      // Closing resets what the kernel has queued. So close right after a turn of the loop that found none.
      const deadline = performance.now() + limits.drainMs;
      await nextTurn();
      for (let seen = -1; seen !== accepted && performance.now() < deadline; await nextTurn())
        seen = accepted;
      const stopping = new Refusal('unavailable', 'the tower is stopping: try again');
      const timer = setTimeout(() => connections.turnAwayAll(stopping), limits.drainMs);
      await new Promise((done) => server.close(done));
      clearTimeout(timer);
    },
  };
}
