// Blocks that the tower takes on trust, and the DNS seeds. docs/peers.md says how a release renews them.
import type { Network } from '../../../wire/networks.js';

/** The last block of a difficulty period: its height, and its hash as a node prints it. */
export type Checkpoint = [height: number, hash: string];

export interface Checkpoints {
  /**
   * In order. Headers are followed from the last but one, and must lead to the last, one period on: that
   * period shows all that the rules need to know. The others only shorten the way to old blocks.
   */
  blocks: Checkpoint[];
  /** The chain's work at the last but one, if it is known. */
  work?: bigint;
}

export const CHECKPOINTS: Partial<Record<Network, Checkpoints>> = {
  mainnet: {
    blocks: [
      [479_807, '00000000000000000053e2d10bd703ad5b7787614965711d6170b69b133aa366'],
      [532_223, '00000000000000000009dce52e227d46a6bdf38a8c1f2e88c6044893289c2bf0'],
      [584_639, '000000000000000000115eb6c10b7a98bf23a46002baec8fbbbb2cf0583439a6'],
      [637_055, '0000000000000000000cfd1300625612513c6cd1413245fcdaf1eeb766e33a93'],
      [689_471, '00000000000000000009cbc816ab1d430e7a9cc24ffdb6702870112c84a9657c'],
      [741_887, '0000000000000000000882e7306788b58cb5805c04f432203863a8e8c8290902'],
      [794_303, '000000000000000000033c59708025b67a8b8518d3760151eb4980e7a3a21e62'],
      [846_719, '0000000000000000000132f5df736574a143d1e41e1a0cdb9c7d1656a906124c'],
      [899_135, '00000000000000000000a4d531b0328083c2f19a7f6c31e22e18cb73ff7a4d2c'],
      [951_551, '0000000000000000000195dd7790358834443ede81e6800d8c497aa58040790d'],
      [953_567, '00000000000000000001b315e72169bef4867bf780527aa97c625ee9c001dc5d'],
    ],
    work: 0x12bc4acb21d590ea6d3fcbcc0n,
  },
  testnet: {
    blocks: [
      [524_159, '0000000000094021fc954efbf08be667fef1b817e8715d4093a561fc30264aa7'],
      [1_048_319, '000000000027634444081e1289354cb50034a506bb306a2ac1d8280683771c5c'],
      [1_572_479, '000000000000006b039683c36b18ec712346521edce4dc5b81cdaf6475d89bd7'],
      [2_096_639, '0000000000000019b25e3df2e045927729efd35896654add081f6aaeebd71f47'],
      [2_620_799, '000000000000c57b6c1be1998660d54eb13f10ba3371cb735859dbb7c4396799'],
      [3_144_959, '00000000006dd9fff347f4c9490b29544fec60a3e0504883d13ec43cea0e5260'],
      [3_669_119, '00000000079cea540986fd74da98751311b2735eb07a745b7c683eaa3f15b830'],
      [4_193_279, '0000000000392fc59c41a98a986cd160c1ca491fbe3d638bf9acfc9f565344c3'],
      [4_717_439, '00000000000267cfac724ff60632456a778438c2754351694c8924f4bbcd5c79'],
      [5_009_759, '0000000000003ac332c3ac91aac2f9c7b5991ee81c9af86897eb6e922f617439'],
      [5_011_775, '000000000000041b511bf0b926371d5045f70bbc30d36b66f1c84ed30d765886'],
    ],
  },
  testnet4: {
    blocks: [
      [52_415, '0000000000853161fa2a440407ce597524e85db6a27f5dffd35162b38e7627e7'],
      [104_831, '000000000668f8e866d39a9ec07937e716a6035a02cfd0757ee716ac7cdca2fd'],
      [137_087, '00000000002543b93ad11c81c924a5ebee7b236471fd166b060ce868abf95f1b'],
      [139_103, '000000000001fa52cf7346a418640560743e051f8096a21ca452f3569bfe4f9e'],
    ],
  },
  signet: {
    blocks: [
      [104_831, '00000056b45f9fba1d07427704b8929aa5a6273864c3c28fbf0561a970927eba'],
      [209_663, '0000005d328174d05468a64f3a1c9b876607b229803896be461d4bf71a604ad6'],
      [306_431, '00000006f04e877d3793db457a61de7f11df44552a9c18fc3484604b59158ebf'],
      [308_447, '0000000fce481bd689af96794ea36ad8e80bc4635f068104aeff53bc17326ecf'],
    ],
  },
};

/** Block 1 of the default signet, which is the only one whose peers the tower can talk to. */
export const SIGNET_FIRST_BLOCK = '00000086d6b2636cb2a392d45edc4ec544a10024d30141c9adf4bfd9de533b53';

export const SEEDS: Partial<Record<Network, string[]>> = {
  mainnet: [
    'dnsseed.bluematt.me',
    'seed.bitcoin.jonasschnelli.ch',
    'seed.btc.petertodd.net',
    'seed.bitcoin.sprovoost.nl',
    'dnsseed.emzy.de',
    'seed.bitcoin.wiz.biz',
    'seed.mainnet.achownodes.xyz',
  ],
  testnet: [
    'testnet-seed.bitcoin.jonasschnelli.ch',
    'seed.tbtc.petertodd.net',
    'seed.testnet.bitcoin.sprovoost.nl',
    'testnet-seed.bluematt.me',
    'seed.testnet.achownodes.xyz',
  ],
  testnet4: ['seed.testnet4.bitcoin.sprovoost.nl', 'seed.testnet4.wiz.biz'],
  signet: ['seed.signet.bitcoin.sprovoost.nl', 'seed.signet.achownodes.xyz'],
};
