// `bartizan-cln`, the Core Lightning plugin. Whatever goes wrong, it stays up and answers: the node stops with
// a plugin that is marked important, and with any whose hook gives an error.
import { messageOf, OperatorError } from '../common/errors.js';
import { VERSION } from '../common/version.js';
import { PluginLink, type Handler } from './plugin-link.js';
import { Plugin } from './plugin.js';
import { optionManifest, readSettings } from './settings.js';
import { TOWER_COMMANDS } from './tower-commands.js';

const HOOK = 'commitment_revocation';
const EVENTS = ['block_added', 'channel_opened', 'channel_state_changed'];
/** For a disk that hangs. lightningd itself waits 30 s. */
const LONGEST_STOP_MS = 10_000;

const MANIFEST = {
  options: optionManifest,
  rpcmethods: [
    { name: 'towerstatus', usage: '', description: 'Says whether the node is protected, and if not, why' },
    ...Object.entries(TOWER_COMMANDS).map(([name, { usage, description }]) => ({ name, usage, description })),
  ],
  // chanbackup rewrites a file in this hook, and a crash while we wait behind it would cost the state.
  hooks: [{ name: HOOK, before: ['chanbackup'] }],
  subscriptions: [...EVENTS, 'shutdown'],
  dynamic: true,
  nonnumericids: true,
};

async function serve(): Promise<void> {
  const link = new PluginLink(process.stdout);
  const report = (error: unknown): void => link.log('error', messageOf(error));
  let plugin: Plugin | undefined;
  let stopping: Promise<void> | undefined;

  const started = (): Plugin => {
    if (!plugin) throw new OperatorError('the plugin has not been sent init');
    return plugin;
  };
  const stop = (): Promise<void> =>
    (stopping ??= (async () => {
      setTimeout(() => process.exit(1), LONGEST_STOP_MS);
      await plugin?.close().catch(report);
      process.stdout.write('', () => process.exit(0));
    })());
  const init: Handler = (params) => {
    try {
      plugin ??= new Plugin(readSettings(params, link.log), link.log);
      return {};
    } catch (error) {
      report(error);
      return { disable: messageOf(error) };
    }
  };
  const hook: Handler = async (params) => {
    try {
      await started().revoke(params);
    } catch (error) {
      report(`a penalty is not kept: ${messageOf(error)}`);
    }
    return { result: 'continue' };
  };

  const handlers = new Map<string, Handler>([
    ['getmanifest', () => MANIFEST],
    ['init', init],
    [HOOK, hook],
    ['towerstatus', () => started().status()],
    ['shutdown', stop],
  ]);
  for (const event of EVENTS) handlers.set(event, () => plugin?.lookAtChannels());
  for (const [name, command] of Object.entries(TOWER_COMMANDS))
    handlers.set(name, (params) => started().run(command, params));

  process.on('uncaughtException', report);
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void stop());
  await link.serve(process.stdin, handlers).catch(report);
  await stop();
}

if (process.argv.includes('--version')) {
  console.log(VERSION);
} else if (process.argv.includes('--help') || process.stdin.isTTY) {
  console.log(
    `This is a Core Lightning plugin. Put this line in the node's config, and restart the node:\n\n` +
      `  plugin=${process.argv[1]}\n\n` +
      'Then run `lightning-cli registertower TOWER_ID@HOST:PORT` and `lightning-cli towerstatus`.',
  );
} else {
  await serve();
}
