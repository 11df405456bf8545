// Bartizan and lnd's own tower on one machine, in alternating rounds of `towercheck load`.
import { statSync, writeFileSync } from 'node:fs';
import { startLnd } from '../test/support/peers/lnd.js';
import { ratesChart } from './chart.js';
import { bytesPerUpdate, closing, load, median, round, startBartizan } from './measure.js';
import { cpuSecondsOf, endedChildrenCpuSeconds, familyOf } from './processes.js';

const LOADS = [
  { name: '1 client, a dial for each update', clients: 1, perDial: 1 },
  { name: '64 clients, a dial for each update', clients: 64, perDial: 1 },
  { name: '1 client, one connection', clients: 1, perDial: 0 },
  { name: '64 clients, one connection each', clients: 64, perDial: 0 },
];

/** One round. CPU times are in microseconds an update: of the tower, of its Postgres, and of the load tool. */
async function measureRound({ uri, pid }, shape) {
  const read = () => [cpuSecondsOf([pid]), cpuSecondsOf(familyOf(pid).slice(1)), endedChildrenCpuSeconds()];
  const before = read();
  const { updates, updatesPerSecond } = await load(uri, shape);
  const [own, postgres, tool] = read().map((seconds, at) =>
    Math.round(((seconds - before[at]) * 1e6) / updates),
  );
  return { updates, rate: updatesPerSecond, own, postgres, tool };
}

export async function versusLnd({ node, cleanup, rounds, seconds, chart }) {
  const lnd = await closing(cleanup, startLnd(node, { tower: true }));
  const tower = await startBartizan(node, cleanup);
  const towers = { bartizan: tower, lnd: { uri: lnd.towerUri, pid: lnd.pid() } };
  let lndUpdates = 0;
  const [results, costs] = [[], []];
  for (const { name, ...shape } of LOADS) {
    const taken = { bartizan: [], lnd: [] };
    for (let turn = 0; turn < rounds; turn++) {
      for (const who of turn % 2 ? ['lnd', 'bartizan'] : ['bartizan', 'lnd'])
        taken[who].push(await measureRound(towers[who], { ...shape, seconds }));
    }
    for (const { updates } of taken.lnd) lndUpdates += updates;
    const all = (who, figure) => taken[who].map((each) => each[figure]);
    console.error(`${name}: ${all('bartizan', 'rate')} against ${all('lnd', 'rate')}`);
    const [ours, theirs] = [median(all('bartizan', 'rate')), median(all('lnd', 'rate'))];
    results.push({ load: name, bartizan: ours, lnd: theirs, ratio: round(ours / theirs, 1) });
    costs.push({
      load: name,
      bartizan: median(all('bartizan', 'own')),
      'its Postgres': median(all('bartizan', 'postgres')),
      'load tool': median(all('bartizan', 'tool')),
      lnd: median(all('lnd', 'own')),
    });
  }
  console.log(`Acknowledged updates a second, median of ${rounds} rounds of ${seconds} s`);
  console.table(results);
  console.log('Microseconds of CPU for an update');
  console.table(costs);
  const lndBytes = Math.round(statSync(lnd.towerDatabase).size / lndUpdates);
  console.log(
    `Disk for an update: Bartizan ${await bytesPerUpdate(tower.databaseUrl)} bytes, lnd ${lndBytes} bytes`,
  );
  if (chart) writeFileSync(chart, ratesChart(results));
}
