// An agent for HTTP or HTTPS whose connections may go through the SOCKS5 proxy.
import { setMaxListeners } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { connectTo, type ProxySettings } from './socks.js';

export interface AgentSettings {
  isTls: boolean;
  keepAlive: boolean;
  proxy: ProxySettings | undefined;
  /** For the proxy to connect. A request's own timeout starts after that. */
  timeoutMs: number;
}

/** Its `destroy` also ends the connections that the proxy is still making. */
export function httpAgent({ isTls, keepAlive, proxy, timeoutMs }: AgentSettings): http.Agent {
  const agent = new (isTls ? https : http).Agent({ keepAlive });
  if (!proxy) return agent;

  const destroyed = new AbortController();
  const { signal } = destroyed;
  setMaxListeners(0, signal);
  const startTls = agent.createConnection.bind(agent);
  const destroy = agent.destroy.bind(agent);
  agent.createConnection = (options, done) => {
    connectTo({ host: options.host ?? '', port: Number(options.port) }, { proxy, timeoutMs, signal })
      .then((socket) => (isTls && startTls({ ...options, socket } as https.RequestOptions)) || socket)
      .then(
        (socket) => done?.(null, socket),
        // Node's types want a socket even beside an error.
        (error: Error) => done?.(error, undefined as never),
      );
    return undefined;
  };
  agent.destroy = () => {
    destroy();
    destroyed.abort();
  };
  return agent;
}
