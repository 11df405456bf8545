// `npm run bench`. docs/performance.md gives the method and the current figures.
import { cpus, totalmem } from 'node:os';
import { Argument, program } from 'commander';
import { Cleanup } from '../src/common/cleanup.js';
import { startBitcoind, startBtcd } from '../test/support/peers/bitcoin-nodes.js';
import { describeMissing, findProgram } from '../test/support/peers/programs.js';
import { stayOnLoopback } from '../test/support/stay-on-loopback.js';
import { catchingUp } from './catch-up.js';
import { coldStore } from './cold.js';
import { guests } from './guests.js';
import { handshakes } from './handshakes.js';
import { closing } from './measure.js';
import { versusNeutrino } from './neutrino.js';
import { versusTeosPlugin } from './plugin.js';
import { scale } from './scale.js';
import { versusTeosd } from './teos.js';
import { versusLnd } from './versus-lnd.js';
import { waiting } from './waiting.js';

// On regtest, bitcoind otherwise checks its whole mempool after each transaction.
const AS_ON_MAINNET = ['-checkmempool=0'];

const BENCHMARKS = {
  lnd: { run: versusLnd, needs: ['towercheck', 'lnd', 'lncli'] },
  neutrino: { run: versusNeutrino, needs: ['towercheck', 'lnd', 'lncli', 'bitcoind'] },
  waiting: { run: waiting, needs: ['towercheck', 'bitcoind', 'lnd', 'lncli'] },
  scale: { run: scale, needs: ['towercheck', 'bitcoind'] },
  blocks: { run: catchingUp, needs: ['towercheck', 'bitcoind'] },
  cold: { run: coldStore, needs: ['towercheck', 'bitcoind'] },
  teos: { run: versusTeosd, needs: ['teosd', 'bitcoind'] },
  plugin: {
    run: versusTeosPlugin,
    needs: ['watchtower-client', 'lightningd', 'lightning-cli', 'bitcoind', 'bitcoin-cli'],
  },
  guests: { run: guests, needs: ['bitcoind'] },
  handshakes: { run: handshakes, needs: ['towercheck'] },
};

program
  .name('npm run bench --')
  .addArgument(new Argument('[benchmark]').choices(Object.keys(BENCHMARKS)).default('lnd'))
  .option('--rounds <count>', 'rounds of each load', Number, 5)
  .option('--seconds <count>', 'length of a round', Number, 5)
  .option('--chart <file>', 'lnd: write the chart as SVG')
  .option('--against <checkout>', 'blocks: another built checkout, to take turns with')
  .option('--settle <seconds>', 'waiting: the time before the measurement', Number, 330)
  .option('--wait <seconds>', 'waiting: the length of the measurement', Number, 300)
  .option('--largest <updates>', 'scale, blocks, cold: the largest store to measure', Number, 10_000_000)
  .option('--blocks <count>', 'blocks, neutrino: full blocks to catch up on', Number, 1000)
  .parse();

const { run, needs } = BENCHMARKS[program.processedArgs[0]];
const missing = describeMissing(...needs, ...(findProgram('btcd') ? [] : ['bitcoind']));
if (missing) program.error(`The benchmark ${missing}. See docs/testing.md.`);

console.log(
  `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`,
);
const cleanup = new Cleanup();
cleanup.add(await stayOnLoopback());
process.once('SIGINT', () => void cleanup.run().finally(() => process.exit(130)));
try {
  const node = await closing(
    cleanup,
    findProgram('bitcoind') ? startBitcoind({ args: AS_ON_MAINNET }) : startBtcd(),
  );
  await node.mine(1);
  await run({ ...program.opts(), node, cleanup });
} finally {
  await cleanup.run();
}
