// Every setting, parsed and with its default filled in.
import type { Network } from '../../wire/networks.js';
import type { Address } from '../common/address.js';
import type { LogSettings } from '../common/log.js';
import type { ProxySettings } from '../common/socks.js';
import type { TorSettings } from '../tor/onion-service.js';
import type { NodeSettings } from '../chain/rpc/endpoint.js';

export interface Settings {
  network: Network;
  /** The network's own folder under `--datadir`, absolute. */
  networkDir: string;
  /** Lower-case hex. With it, no key is made and no other is used. */
  expectedKey: string | undefined;
  log: LogSettings;
  /** Without a URL the embedded Postgres is used. */
  database: { url: string | undefined; allowFsyncOff: boolean };
  /** Empty only when peers are named. */
  nodes: NodeSettings[];
  peers: {
    named: Address[];
    /** For public peers, as the operator gave it. */
    mode: 'auto' | 'on' | 'off';
    /** Why there are none, whatever happens. Undefined if there may be. */
    noPublicBecause: string | undefined;
    /** Otherwise `nodes` holds at most the one that may be on this machine. */
    isNodeNamed: boolean;
  };
  externalAddresses: Address[];
  /** These hold for both protocols. */
  access: { allow: string[]; deny: string[]; retire: boolean; maxBytes: number };
  lnd: {
    listen: Address[];
    handshakeTimeoutMs: number;
    readTimeoutMs: number;
    writeTimeoutMs: number;
    maxConnections: number;
    maxHandshakes: number;
    maxSessions: number;
    maxUpdates: number;
    sessionsPerMinute: number;
    heal: boolean;
  };
  teos: {
    /** Undefined means off. */
    listen: Address | undefined;
    slots: number;
    durationBlocks: number;
    graceBlocks: number;
    /** Lower-case hex. Empty admits everyone. */
    allowedUsers: string[];
    maxUsers: number;
    registrationsPerMinute: number;
  };
  admin: {
    /** Undefined means 127.0.0.1:9912, or a free port if that one is taken. */
    listen: Address | undefined;
    /** Names besides loopback's that the Host header may carry. */
    hosts: string[];
  };
  alerts: {
    ntfyUrl: string | undefined;
    webhookUrl: string | undefined;
    webhookSecret: string | undefined;
    heartbeatUrl: string | undefined;
    heartbeatIntervalMs: number;
    proxy: ProxySettings | undefined;
  };
  /** For connections to peers, by lnd's rules. Nodes and alerts carry their own. */
  proxy: ProxySettings | undefined;
  /** Undefined means no onion service of our own. */
  tor: TorSettings | undefined;
  /** Remarks on how the settings were read, for `serve` to log as warnings. */
  notices: string[];
}
