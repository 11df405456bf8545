// Neither lnd nor teos records its network, but the file's folder and its last block both say something.
import { basename, dirname } from 'node:path';
import { displayHash } from '../../wire/hash.js';
import { networkOfChainHash, NETWORKS, type Network } from '../../wire/networks.js';
import { SourceError } from '../readers/source-error.js';

const FOLDERS = new Map<string, Network>([
  ...NETWORKS.map((network) => [network, network] as const),
  ['testnet3', 'testnet'],
  ['main', 'mainnet'],
  ['test', 'testnet'],
]);

/**
 * How many zero bits a block's hash starts with. The least is the network's easiest target, or for mainnet
 * one that it left behind years before there were towers. The most is beyond any luck at that difficulty.
 */
const ZERO_BITS: Record<Network, [least: number, most: number]> = {
  mainnet: [60, 256],
  testnet: [32, 256],
  testnet4: [32, 256],
  signet: [22, 63],
  regtest: [0, 29],
  simnet: [0, 29],
};

function networksOfBlock(hash: Buffer): Network[] {
  const genesisOf = networkOfChainHash(hash);
  if (genesisOf) return [genesisOf];
  const zeros = 256 - BigInt(`0x${displayHash(hash)}`).toString(2).length;
  return NETWORKS.filter((network) => zeros >= ZERO_BITS[network][0] && zeros <= ZERO_BITS[network][1]);
}

/** Throws if the evidence speaks against `network`. Returns false if there was none. */
export function checkNetwork(network: Network, paths: string[], lastBlock: Buffer | undefined): boolean {
  const refuse = (evidence: string): never => {
    throw new SourceError(
      'other-network',
      `${evidence}, and this tower is on ${network}. Give the right --network, or else --skip-network-check`,
    );
  };
  const named = paths.flatMap((path) => FOLDERS.get(basename(dirname(path))) ?? []);
  for (const other of named) if (other !== network) refuse(`its folder is named for ${other}`);
  if (lastBlock) {
    const possible = networksOfBlock(lastBlock);
    if (!possible.includes(network)) {
      refuse(`its last block ${displayHash(lastBlock)} looks like one of ${possible.join(' or ')}`);
    }
  }
  return named.length > 0 || lastBlock !== undefined;
}
