// Whether Tor can carry traffic. It takes an onion service even while it cannot.
import type { ControlConnection } from './control-connection.js';

// The first stays at 1 when the network goes away later, which the second shows.
const SIGNS_OF_NONE = { 'status/circuit-established': '0', 'network-liveness': 'down' };

/** True also if Tor will not say, as behind a filter on its control port. Throws if the connection is lost. */
export async function hasCircuits(tor: ControlConnection): Promise<boolean> {
  for (const [key, value] of Object.entries(SIGNS_OF_NONE)) {
    const lines = await tor.ask(`GETINFO ${key}`).catch((): string[] => {
      tor.ended.throwIfAborted();
      return [];
    });
    if (lines.includes(`${key}=${value}`)) return false;
  }
  return true;
}
