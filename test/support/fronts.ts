// What stands before a remote node, on loopback: a reverse proxy with or without TLS, and a SOCKS5 proxy.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { programPath, runProgram } from './peers/programs.js';
import { temporaryDirectory } from './services.js';

/** For `names` such as `IP:127.0.0.1,DNS:a.onion`. It is self-signed unless an `issuer` is given. Needs openssl. */
export async function makeCertificate(names = 'IP:127.0.0.1', issuer = undefined) {
  const folder = temporaryDirectory();
  const [certFile, keyFile] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  await runProgram(programPath('openssl'), [
    ...'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'.split(' '),
    ...['-subj', `/CN=${folder.slice(-6)}`, '-addext', `subjectAltName=${names}`],
    ...['-out', certFile, '-keyout', keyFile],
    ...(issuer ? ['-CA', issuer.certFile, '-CAkey', issuer.keyFile] : []),
  ]);
  return { certFile, keyFile, cert: readFileSync(certFile), key: readFileSync(keyFile) };
}

async function serve(server) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => socket.destroy())));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

/**
 * Logs in to `node` by itself, and keeps every call in `calls`. `refuse(call)` may return
 * `[status, headers, body]` to answer in the node's place.
 */
export async function reverseProxy({ settings: { address, auth } }, certificate = undefined) {
  const front = { calls: [], refuse: () => undefined };
  const handle = async (request, response) => {
    const body = await text(request);
    const { url: path, headers, socket } = request;
    const call = { ...JSON.parse(body), path, headers, servername: socket.servername, at: performance.now() };
    const refusal = front.refuse(call);
    front.calls.push({ ...call, isRefused: refusal !== undefined });
    if (refusal) return response.writeHead(refusal[0], refusal[1]).end(refusal[2]);
    http
      .request({ ...address, method: 'POST', auth: `${auth.user}:${auth.password}`, agent: false })
      .on('response', (reply) => reply.pipe(response.writeHead(reply.statusCode)))
      .on('error', () => response.destroy())
      .end(body);
  };
  const server = certificate ? https.createServer(certificate) : http.createServer();
  server.on('request', (request, response) => handle(request, response).catch(() => response.destroy()));
  front.port = await serve(server);
  front.url = `${certificate ? 'https' : 'http'}://127.0.0.1:${front.port}`;
  return front;
}

/** Leads each name in `ports` to that loopback port, and refuses the others. A port of 0 gets no reply. */
export async function socksProxy(ports) {
  const asked = [];
  const talk = async (client) => {
    const ask = async (...reply) => (client.write(Buffer.from(reply)), (await once(client, 'data'))[0]);
    const [greeting] = await once(client, 'data');
    const login = greeting.subarray(2).includes(2) ? await ask(5, 2) : undefined;
    const request = await ask(login ? 1 : 5, 0);
    const host = request[3] === 3 ? request.toString('latin1', 5, 5 + request[4]) : 'an IP address';
    asked.push({ host, port: request.readUInt16BE(request.length - 2), login: login?.toString('hex') });
    if (ports[host] === 0) return;
    client.write(Buffer.from([5, ports[host] ? 0 : 4, 0, 1, 0, 0, 0, 0, 0, 0]));
    if (!ports[host]) return client.end();
    const upstream = connect(ports[host], '127.0.0.1').on('error', () => client.destroy());
    client
      .on('close', () => upstream.destroy())
      .pipe(upstream)
      .pipe(client);
  };
  const port = await serve(createServer((client) => talk(client).catch(() => client.destroy())));
  return { asked, flag: `127.0.0.1:${port}` };
}
