import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/**
 * A loopback TCP proxy that can fail. `cut` drops every connection and refuses new ones, `freeze` keeps
 * them open and passes nothing, `mend` ends either. `target` is what `net.connect` takes.
 */
export async function faultyProxy(target) {
  const sockets = new Set();
  let mode = 'open';
  const dropAll = () => sockets.forEach((socket) => socket.destroy());
  const forward = (from, to) => {
    sockets.add(from.setNoDelay(true));
    from.on('data', (data) => mode === 'open' && to.write(data));
    from.on('error', () => from.destroy());
    from.on('close', () => {
      sockets.delete(from);
      if (mode !== 'frozen') to.end();
    });
  };
  const server = createServer((client) => {
    if (mode === 'cut') return client.destroy();
    const upstream = connect(target);
    forward(client, upstream);
    forward(upstream, client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    dropAll();
  });
  return {
    port: server.address().port,
    cut() {
      mode = 'cut';
      dropAll();
    },
    freeze() {
      mode = 'frozen';
    },
    mend() {
      if (mode === 'frozen') dropAll();
      mode = 'open';
    },
  };
}

/** A faulty proxy before a database. Its `url` reaches that database through it. */
export async function faultyDatabase(databaseUrl) {
  const url = new URL(databaseUrl);
  const socketDir = url.searchParams.get('host');
  const port = Number(url.port || 5432);
  const proxy = await faultyProxy(
    socketDir ? { path: `${socketDir}/.s.PGSQL.${port}` } : { host: url.hostname, port },
  );
  url.searchParams.delete('host');
  url.host = `127.0.0.1:${proxy.port}`;
  return { ...proxy, url: url.href };
}
