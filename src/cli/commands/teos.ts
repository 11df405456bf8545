import type { Command } from 'commander';

export function addTeosCommands(program: Command): void {
  void program;
}
