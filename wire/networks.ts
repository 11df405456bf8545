// The Bitcoin networks, each known by the hash of its genesis block.
import { WireError } from './errors.js';
import { parseDisplayHash } from './hash.js';

/** The names of the chains. `testnet` is testnet3, and `simnet` is btcd's. */
export const NETWORKS = ['mainnet', 'testnet', 'testnet4', 'signet', 'regtest', 'simnet'] as const;

/** One of `NETWORKS`. */
export type Network = (typeof NETWORKS)[number];

const GENESIS: Record<Network, string> = {
  mainnet: '000000000019d6689c085ae165831e934ff763ae46a2a6c172b3f1b60a8ce26f',
  testnet: '000000000933ea01ad0ee984209779baaec3ced90fa3f408719526f8d77f4943',
  testnet4: '00000000da84f2bafbbc53dee25a72ae507ff4914b867c565be350b0da8bf043',
  signet: '00000008819873e925422c1ff0f99f7cc9bbb232af63a077a480a3633bee1ef6',
  regtest: '0f9188f13cb7b2c71f2a335e3a4fc328bf5beb436012afca590b1a11466e2206',
  simnet: '683e86bd5c6d110d91b94b97137ba6bfe02dbbdb8e3dff722a669b5d69d77af6',
};

/**
 * The hash of the network's genesis block, in internal order, as `Init` carries it. All signets share one.
 */
export function chainHash(network: Network): Buffer {
  if (!NETWORKS.includes(network)) throw new WireError(`the network must be one of ${NETWORKS.join(', ')}`);
  return parseDisplayHash(GENESIS[network]);
}

/** The inverse of `chainHash`. Undefined for a chain that is not among `NETWORKS`. */
export function networkOfChainHash(hash: Uint8Array): Network | undefined {
  return NETWORKS.find((network) => chainHash(network).equals(hash));
}
