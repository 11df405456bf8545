import { expect, onTestFinished, test } from 'vitest';
import { Lull } from '../../src/common/lull.js';
import { startScrubber } from '../../src/scrub/scrubber.js';
import { faultyDatabase } from '../support/proxy.js';
import { testServices } from '../support/services.js';

test('a scrub that failed keeps the tower awake until it has been tried again', async () => {
  const services = { ...(await testServices()), lull: new Lull() };
  const { lull, troubles, network } = services;
  const link = await faultyDatabase(services.url);
  link.cut();
  const [database, home] = [
    { url: link.url, allowFsyncOff: false },
    { network, readId: async () => undefined },
  ];
  const scrubber = startScrubber(services, database, home, { retryMs: 3000, lookMs: 500 });
  onTestFinished(() => scrubber.stop());
  const isKeptAwake = () => {
    let isStirred = false;
    const forget = lull.onStir(() => (isStirred = true));
    lull.stirIfPending();
    forget();
    return isStirred;
  };
  const keys = () => troubles.list().map(({ key }) => key);
  await expect.poll(() => [keys(), isKeptAwake()]).toEqual([['scrub'], true]);
  link.mend();
  await expect.poll(() => [isKeptAwake(), keys()]).toEqual([false, []]);
});
