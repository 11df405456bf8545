import type { Command } from 'commander';

export function addMigrateCommands(program: Command): void {
  void program;
}
