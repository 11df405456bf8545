// `bartizan config`: the settings that `serve` would run with.
import type { Command } from 'commander';
import { describeSettings } from '../../config/describe.js';
import { addSettingOptions, loadSettings } from '../../config/load.js';
import { printJson, printTable } from '../output.js';
import { printable } from '../../common/text.js';

export function addConfigCommands(program: Command): void {
  const command = program
    .command('config')
    .description('check the settings and print those that serve would use, with secrets hidden')
    .option('--json', 'print JSON');
  addSettingOptions(command, 'serve').action(async ({ json }: { json?: true }) => {
    const settings = await loadSettings(command);
    for (const notice of settings.notices) process.stderr.write(`note: ${printable(notice)}\n`);
    const described = describeSettings(settings);
    if (json) return printJson(described);
    printTable(
      Object.entries(described).flatMap(([name, value]) => {
        const values = [value].flat();
        return (values.length > 0 ? values : [null]).map((each) => [name, each?.toString()]);
      }),
    );
  });
}
