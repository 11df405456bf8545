// The demo's voice: on a terminal it has colour and a reading pace, and elsewhere neither.
import { setTimeout as sleep } from 'node:timers/promises';
import { styleText } from 'node:util';
import { printable } from '../common/text.js';

type Style = Parameters<typeof styleText>[0];

const LINE_MS = 350;
const SCENE_MS = 1200;
const ACTOR_WIDTH = 7;

const ACTORS = { Alice: 'cyan', Carol: 'blue', Mallory: 'red', tower: 'green', chain: 'yellow' } as const;

export type Actor = keyof typeof ACTORS;

export class Narrator {
  readonly #hasColor = process.stdout.isTTY && process.stdout.hasColors();
  #scenes = 0;

  constructor(
    private readonly isPaced: boolean,
    private readonly signal: AbortSignal,
  ) {}

  banner(title: string, lines: string[]): void {
    this.#write();
    this.#write(this.#styled('inverse', ` ${title} `));
    for (const line of lines) this.#write(printable(line));
  }

  async scene(title: string): Promise<void> {
    await this.#pause(SCENE_MS);
    this.#write();
    this.#write(this.#styled('bold', `${++this.#scenes}. ${title}`));
  }

  /** Each of `details` gets a dim line of its own. */
  async say(actor: Actor, text: string, ...details: string[]): Promise<void> {
    await this.#pause(LINE_MS);
    this.#write(`   ${this.#styled(ACTORS[actor], actor.padEnd(ACTOR_WIDTH))}  ${printable(text)}`);
    for (const detail of details)
      this.#write(`   ${' '.repeat(ACTOR_WIDTH)}  ${this.#styled('dim', detail)}`);
  }

  async #pause(ms: number): Promise<void> {
    await sleep(this.isPaced ? ms : 0, undefined, { signal: this.signal });
  }

  #styled(style: Style, text: string): string {
    return this.#hasColor ? styleText(style, printable(text)) : printable(text);
  }

  #write(line = ''): void {
    process.stdout.write(`${line}\n`);
  }
}
