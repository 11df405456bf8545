// The option table as command-line flags.
import { Option, type Command } from 'commander';
import { OperatorError } from '../common/errors.js';
import { RANK, type RawSettings } from './raw-settings.js';
import { nearestName } from './names.js';
import { SPELLINGS, type Spelling } from './options.js';

type Scope = 'serve' | 'tool';

const added = new WeakMap<Command, Map<Spelling, Option>>();

function flagOf({ name, arg, help, group, repeatable, default: fallback }: Spelling, scope: Scope): Option {
  // On a tool, a switch that took a value would swallow the argument after it.
  const value = arg ? ` <${arg}>` : scope === 'serve' ? ' [BOOL]' : '';
  const notes = [repeatable && 'repeatable', arg && fallback && `default: ${fallback}`].filter(Boolean);
  const option = new Option(`--${name}${value}`, notes.length > 0 ? `${help} (${notes.join('; ')})` : help);
  if (repeatable) option.argParser((text, earlier: string[] | undefined) => [...(earlier ?? []), text]);
  return scope === 'serve' ? option.helpGroup(`${group}:`) : option.hideHelp(group !== 'General');
}

/** Rewords commander's error for an unknown `--name=value`, which repeats it whole, password and all. */
export function withoutValues(message: string): string {
  const [, flag] = /^error: unknown option '([^=']*)(?:=|'\n)/.exec(message) ?? [];
  if (flag === undefined) return message;
  const { name, isClose } = nearestName(flag);
  const suggestion = isClose ? `--${name}` : /\n\(Did you mean (.*)\?\)\n$/.exec(message)?.[1];
  const hint = suggestion ? `Did you mean ${suggestion}?` : 'See --help.';
  return `error: unknown option '${flag}'. ${hint}\n`;
}

/**
 * A tool takes the flags of `serve`, but shows only those that find the tower. It leaves the `max-*` names,
 * and any flag that it already has, to the command's own use.
 */
export function addSettingOptions(command: Command, scope: Scope): Command {
  const flags = new Map<Spelling, Option>();
  for (const spelling of SPELLINGS) {
    const isTaken = command.options.some(({ long }) => long === `--${spelling.name}`);
    if (isTaken || (scope === 'tool' && spelling.name.startsWith('max-'))) continue;
    const option = flagOf(spelling, scope);
    flags.set(spelling, option);
    command.addOption(option);
  }
  added.set(command, flags);
  const output = command.configureOutput();
  return command.configureOutput({
    outputError: (message, write) => output.outputError?.(withoutValues(message), write),
  });
}

export function readFlags(raw: RawSettings, command: Command): void {
  for (let level: Command | null = command; level; level = level.parent) {
    for (const [spelling, option] of added.get(level) ?? []) {
      const value = level.getOptionValue(option.attributeName()) as string[] | string | true | undefined;
      const origin = `--${spelling.name}`;
      for (const text of [value ?? []].flat().map(String)) {
        // Most likely an unset shell variable: falling back to the default could start a second, empty tower.
        if (text.trim() === '') throw new OperatorError(`${origin} has an empty value`);
        raw.add({ spelling, text, rank: RANK.flag, origin });
      }
    }
  }
}
