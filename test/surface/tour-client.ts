// `bartizan client` and `bartizan check`, on a filled client folder.
import { breachLocator } from '../../wire/teos.js';
import { mockWtwire } from '../client/mock-towers.js';
import { appointmentJson, updateJson } from '../client/samples.js';
import { newState, reaches } from '../formats/fill-tower.js';

export async function tourClientCommands({ tower, node, run }, { misbehaving, failing }) {
  const [lndId, teosId] = [tower.info.pubkey, tower.info.teos_id];
  const state = newState();
  await run('client register', [`${teosId}@${tower.info.teos_listeners[0]}`]);
  await run('client add-appointment', [JSON.stringify(appointmentJson(state)), '--tower', teosId]);
  await run('client get-subscription-info', ['--tower', teosId]);
  const asking = [breachLocator('rust', state.breach.txid).toString('hex'), '--tower', teosId];
  await run('client get-appointment', asking);
  node.chain.mine([state.breach]);
  await reaches(tower, state, { state: 'sent' });
  await run('client get-appointment', asking);

  const { id } = await run('client open-session', [tower.uri]);
  const updates = [6, 26].map((blobType) => updateJson(newState({ blobType })));
  await run('client send-update', [JSON.stringify(updates), '--tower', lndId]);
  await run('client sessions');
  await run('client delete-session', [id, '--yes']);

  await run('client towers');
  await run('client proofs');
  for (const each of [teosId, misbehaving.id, failing.id]) await run('client backups', [each]);
  await run('client retry', [failing.id], { code: 2 });
  await run('client abandon', [misbehaving.id]);

  const stubborn = await mockWtwire();
  stubborn.intercept = ({ type }) => (type === 'deleteSession' ? 50 : undefined);
  await run('check', [stubborn.uri], { code: 5 });
}
