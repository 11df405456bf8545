import type { Command } from 'commander';

export function addWatchCommands(program: Command): void {
  void program;
}
