// `bartizan page`: the link that opens the status page.
import type { Command } from 'commander';
import { loadAdminToken } from '../../admin/secrets.js';
import { dialable, formatAddress } from '../../common/address.js';
import { OperatorError } from '../../common/errors.js';
import { loadSettings } from '../../config/load.js';
import { askTower } from '../../datadir/lock.js';
import { printJson, printLine } from '../output.js';
import { addReport, type ReportFlags } from '../reports.js';

async function printLink({ json }: ReportFlags, command: Command): Promise<void> {
  const { networkDir } = await loadSettings(command);
  const tower = await askTower(networkDir, 'info');
  if (!tower) throw new OperatorError(`no tower is running on ${networkDir}`);
  const token = await loadAdminToken(networkDir);
  const origin = `http://${formatAddress(dialable(tower.adminAddress))}`;
  // A browser keeps the fragment to itself, so the token reaches no proxy's log.
  const url = `${origin}/#token=${encodeURIComponent(token)}`;
  if (json) printJson({ url, origin, token });
  else printLine(url);
}

export function addPageCommand(program: Command): void {
  addReport(program, 'page', 'print the link to the status page, with its token').action(printLink);
}
