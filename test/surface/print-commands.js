// Loaded before the `bartizan` command, it prints the commands in place of running one. Unlike --help, that
// shows hidden flags and every alias.
import { createRequire } from 'node:module';
import { argv, stdout } from 'node:process';

const { Command } = createRequire(argv[1])('commander');

const describe = (command) => ({
  name: command.name(),
  aliases: command.aliases(),
  arguments: command.registeredArguments.map((each) => ({ name: each.name(), required: each.required })),
  options: command.options,
  commands: command.commands.map(describe),
});

Command.prototype.parseAsync = function () {
  stdout.write(JSON.stringify(describe(this)));
};
