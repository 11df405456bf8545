// What differs between the networks, for headers, blocks and peers.
import type { Network } from './networks.js';

export interface NetworkRules {
  /** The first four bytes of every message, in hex. */
  magic: string;
  port: number;
  /** The easiest target, as bits. */
  limitBits: number;
  genesisTime: number;
  retargets: boolean;
  /** A block that comes over 20 minutes after its parent has the easiest target. */
  hasEasyBlocks: boolean;
  /** Testnet4's rules against time warps and block storms. */
  hasBip94: boolean;
  /** The heights from which versions 2, 3 and 4 are the least allowed. */
  versionHeights: [number, number, number];
  segwitHeight: number;
}

const MODERN = {
  retargets: true,
  hasEasyBlocks: false,
  hasBip94: false,
  versionHeights: [1, 1, 1],
  segwitHeight: 1,
} satisfies Partial<NetworkRules>;

export const NETWORK_RULES: Record<Network, NetworkRules> = {
  mainnet: {
    ...MODERN,
    magic: 'f9beb4d9',
    port: 8333,
    limitBits: 0x1d00ffff,
    genesisTime: 1231006505,
    versionHeights: [227_931, 363_725, 388_381],
    segwitHeight: 481_824,
  },
  testnet: {
    ...MODERN,
    magic: '0b110907',
    port: 18333,
    limitBits: 0x1d00ffff,
    genesisTime: 1296688602,
    hasEasyBlocks: true,
    versionHeights: [21_111, 330_776, 581_885],
    segwitHeight: 834_624,
  },
  testnet4: {
    ...MODERN,
    magic: '1c163f28',
    port: 48333,
    limitBits: 0x1d00ffff,
    genesisTime: 1714777860,
    hasEasyBlocks: true,
    hasBip94: true,
  },
  signet: { ...MODERN, magic: '0a03cf40', port: 38333, limitBits: 0x1e0377ae, genesisTime: 1598918400 },
  regtest: {
    ...MODERN,
    magic: 'fabfb5da',
    port: 18444,
    limitBits: 0x207fffff,
    genesisTime: 1296688602,
    retargets: false,
  },
  simnet: {
    ...MODERN,
    magic: '161c1412',
    port: 18555,
    limitBits: 0x207fffff,
    genesisTime: 1401292357,
    hasEasyBlocks: true,
  },
};
