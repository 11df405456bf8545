// The commands by which an operator looks at a tower, shares it and stops it.
import type { Command } from 'commander';
import { addBreachCommands } from './breaches.js';
import { addInviteCommands } from './invite.js';
import { addNodeCommands } from './nodes.js';
import { addPageCommand } from './page.js';
import { addSessionCommands } from './sessions.js';
import { addStatusCommand } from './status.js';
import { addStopCommand } from './stop.js';

export function addOperatorCommands(program: Command): void {
  addStatusCommand(program);
  addPageCommand(program);
  addNodeCommands(program);
  addSessionCommands(program);
  addBreachCommands(program);
  addInviteCommands(program);
  addStopCommand(program);
}
