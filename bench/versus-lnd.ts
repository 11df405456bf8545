// Bartizan and lnd's own tower on one machine, in alternating rounds of `towercheck load`.
import { statSync, writeFileSync } from 'node:fs';
import { startLnd } from '../test/support/peers/lnd.js';
import { ratesChart } from './chart.js';
import { bytesPerUpdate, closing, load, median, round, startBartizan } from './measure.js';

const LOADS = [
  { name: '1 client, a dial for each update', clients: 1, perDial: 1 },
  { name: '64 clients, a dial for each update', clients: 64, perDial: 1 },
  { name: '1 client, one connection', clients: 1, perDial: 0 },
  { name: '64 clients, one connection each', clients: 64, perDial: 0 },
];

export async function versusLnd({ node, cleanup, rounds, seconds, chart }) {
  const lnd = await closing(cleanup, startLnd(node, { tower: true }));
  const tower = await startBartizan(node, cleanup);
  const uris = { bartizan: tower.uri, lnd: lnd.towerUri };
  let lndUpdates = 0;
  const results = [];
  for (const { name, ...shape } of LOADS) {
    const rates = { bartizan: [], lnd: [] };
    for (let turn = 0; turn < rounds; turn++) {
      for (const who of turn % 2 ? ['lnd', 'bartizan'] : ['bartizan', 'lnd']) {
        const { updates, updatesPerSecond } = await load(uris[who], { ...shape, seconds });
        rates[who].push(updatesPerSecond);
        if (who === 'lnd') lndUpdates += updates;
      }
    }
    console.error(`${name}: ${JSON.stringify(rates)}`);
    const [ours, theirs] = [median(rates.bartizan), median(rates.lnd)];
    results.push({ load: name, bartizan: ours, lnd: theirs, ratio: round(ours / theirs, 1) });
  }
  console.log(`Acknowledged updates a second, median of ${rounds} rounds of ${seconds} s`);
  console.table(results);
  const lndBytes = Math.round(statSync(lnd.towerDatabase).size / lndUpdates);
  console.log(
    `Disk for an update: Bartizan ${await bytesPerUpdate(tower.databaseUrl)} bytes, lnd ${lndBytes} bytes`,
  );
  if (chart) writeFileSync(chart, ratesChart(results));
}
