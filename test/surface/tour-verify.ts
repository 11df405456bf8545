// `bartizan verify` in each of its forms, on a node that has an unguarded state.
import { commandsOn } from '../formats/operator.js';
import { placeFile } from '../import/importing.js';
import { runCli, spawnTower } from '../support/cli.js';
import { createDatabase } from '../support/database.js';
import { MadeChannel } from '../verify/channel-db.js';
import { backUp, placeNode } from '../verify/verifying.js';

export async function tourVerify(onJson) {
  const url = await createDatabase();
  const flags = [...(await spawnTower(['--database-url', url])).flags, '--database-url', url];
  const [run, runOnNode] = [commandsOn(flags, onJson), commandsOn([], onJson)];
  const channel = new MadeChannel('tour', { revoked: 4 });
  await backUp(url, channel, [2, 3]);
  const path = placeNode([channel]);

  await run('verify lnd', [path, '--wait', '0'], { code: 2 });
  const hints = placeFile((await runCli(['verify', 'export', path])).stdout, 'hints');
  await run('verify answer', [hints, '--wait', '0'], { code: 2 });
  const { stdout: input } = await runCli(['verify', hints, '--wait', '0', ...flags]);
  await runOnNode('verify report', [path], { code: 2, input });
  await run('status', [], { code: 2 });
  await run('verify forget', ['lnd']);
}
