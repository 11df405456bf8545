import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { requirePrograms } from '../support/peers/in-test.js';
import { programPath, runProgram } from '../support/peers/programs.js';
import { temporaryDirectory } from '../support/services.js';
import { addBreach, addSession, addTeosUser, stageWatcher, testAdmin } from './support.js';

const RULES = fileURLToPath(new URL('../../deploy/prometheus-rules.yml', import.meta.url));
const { rules } = parse(readFileSync(RULES, 'utf8')).groups[0];

async function scrape() {
  const { get, services, db } = await testAdmin();
  await (
    await stageWatcher(services.url)
  )({ node: 1003 });
  await addSession(db, { updates: 7 });
  await addTeosUser(db, 2);
  await addBreach(db);
  services.troubles.raise('tor', 'warning', 'no onion');
  services.events.emit('committed', 'lnd', 3, 0.002);
  services.events.emit('committed', 'lnd', 4, 0.2);
  services.events.emit('refused', 'lnd', 72);
  services.events.emit('refused', 'teos', 7);
  services.events.emit('handshakeFailed', 'act1');
  services.events.emit('connectionDropped', 'teos', 'denied');
  return (await get('/metrics', {})).body;
}

it('reports what happened and what is stored', async () => {
  expect((await scrape()).split('\n')).toEqual(
    expect.arrayContaining([
      'bartizan_ready 1',
      'bartizan_problem{key="tor",severity="warning"} 1',
      'bartizan_scan_lag_blocks 3',
      'bartizan_stored_updates 7',
      'bartizan_teos_users 1',
      'bartizan_teos_appointments 2',
      'bartizan_breaches{state="sent"} 1',
      'bartizan_breaches{state="final"} 0',
      'bartizan_penalty_blocks_left 131',
      'bartizan_updates_total{protocol="lnd"} 7',
      'bartizan_refusals_total{protocol="lnd",code="72"} 1',
      'bartizan_refusals_total{protocol="lnd",code="40"} 0',
      'bartizan_refusals_total{protocol="teos",code="7"} 1',
      'bartizan_handshake_failures_total{stage="act1"} 1',
      'bartizan_connections_dropped_total{protocol="teos",reason="denied"} 1',
      'bartizan_commit_duration_seconds_bucket{le="0.0025",protocol="lnd"} 1',
      'bartizan_commit_duration_seconds_count{protocol="lnd"} 2',
    ]),
  );
});

it('serves every metric that the example rules use, and documents every one that it serves', async () => {
  const body = await scrape();
  for (const name of rules.flatMap(({ expr }) => expr.match(/bartizan_\w+/g) ?? [])) {
    expect(body).toMatch(new RegExp(`^${name}\\b`, 'm'));
  }
  const manual = readFileSync(new URL('../../docs/admin-api.md', import.meta.url), 'utf8');
  for (const [, name] of body.matchAll(/^# TYPE (\w+)/gm)) expect(manual).toContain(`\`${name}\``);
});

it("passes promtool's checks, and fires the rules when it should", async (context) => {
  requirePrograms(context, 'promtool');
  const promtool = (args, input) => runProgram(programPath('promtool'), args, { input });
  await promtool(['check', 'metrics'], await scrape());
  await promtool(['check', 'rules', RULES]);

  const firing = (series, names) => ({
    interval: '1m',
    input_series: Object.entries(series).map(([name, values]) => ({ series: name, values })),
    promql_expr_test: [
      {
        expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
        eval_time: '20m',
        exp_samples: names.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })),
      },
    ],
  });
  const up = { 'up{job="bartizan"}': '1x20' };
  const tests = [
    firing({ ...up, bartizan_watching: '1x20', bartizan_scan_lag_blocks: '0x20' }, []),
    firing({}, ['BartizanDown']),
    firing({ 'up{job="bartizan"}': '0x20' }, ['BartizanDown']),
    firing({ ...up, bartizan_watching: '0x20' }, ['BartizanNotWatching']),
    firing({ ...up, 'bartizan_problem{key="gaps",severity="critical"}': '1x20' }, ['BartizanNotReady']),
    firing({ ...up, 'bartizan_problem{key="deadline",severity="warning"}': '1x20' }, [
      'BartizanPenaltyInTrouble',
    ]),
    firing({ ...up, 'bartizan_breaches{state="confirmed"}': '0x15 1x4' }, ['BartizanBreach']),
  ];
  const file = join(temporaryDirectory(), 'rules-test.yml');
  writeFileSync(file, JSON.stringify({ rule_files: [RULES], tests }));
  expect(await promtool(['test', 'rules', file])).toContain('SUCCESS');
});
