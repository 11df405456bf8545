// `bartizan demo`: a breach and its punishment, with no Bitcoin node.
import type { Command } from 'commander';
import { EXIT_INTERRUPTED, interruption } from '../signals.js';

async function demo({ fast }: { fast?: true }): Promise<void> {
  const signal = interruption();
  const { runDemo } = await import('../../demo/story.js');
  try {
    await runDemo({ signal, isPaced: !fast && process.stdout.isTTY });
  } catch (error) {
    if (!(error instanceof Error && error.name === 'AbortError')) throw error;
    process.stderr.write('\nStopped. The temporary directory is gone.\n');
    process.exitCode = EXIT_INTERRUPTED;
  }
}

export function addDemoCommands(program: Command): void {
  program
    .command('demo')
    .description('watch the real tower punish a breach on a simulated chain; needs no Bitcoin node')
    .option('--fast', 'leave out the pauses for reading')
    .action(demo);
}
