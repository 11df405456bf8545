// Small pieces that the page's parts share. The `html` tag escapes every value that is put into it.
import { html } from 'hono/html';
import type { Verdict } from '../status.js';

export type Markup = ReturnType<typeof html>;
export type Tone = Verdict['tone'];

const MARKS: Record<Tone, string> = {
  good: 'M8 12l3 3 5-6',
  plain: 'M8.5 12h7',
  warn: 'M12 7.5v5.5M12 16.4v.1',
  bad: 'M9 9l6 6M15 9l-6 6',
};

/** The mark differs with the tone, so that colour is not the only sign. */
export function shield(tone: Tone): Markup {
  return html`<svg viewBox="0 0 24 24" aria-hidden="true">
    <path d="M12 1l9 3.5v7c0 5.5-3.8 9.7-9 11.5-5.2-1.8-9-6-9-11.5v-7z" />
    <path class="mark" d="${MARKS[tone]}" />
  </svg>`;
}

export function tag(tone: Tone, text: string): Markup {
  return html`<span class="tag ${tone}">${text}</span>`;
}

/** `id` is that of the element whose text is copied. */
export function copyButton(id: string, label: string): Markup {
  return html`<button id="copy-${id}" data-copy="${id}" title="Copy ${label}">Copy</button>`;
}

/** Holds a part's place while it has nothing to show. */
export function absent(id: string): Markup {
  return html`<section id="${id}" hidden></section>`;
}

export function sentence(clause: string): string {
  return `${clause.charAt(0).toUpperCase()}${clause.slice(1)}${clause.endsWith('.') ? '' : '.'}`;
}

/** A line may break between a command's words, but not within a flag. */
function code(text: string): Markup {
  const pieces = text.replaceAll('`', '').split(/(--[\w.-]{1,30})/);
  return html`<code
    >${pieces.map((piece, index) => (index % 2 === 0 ? piece : html`<span>${piece}</span>`))}</code
  >`;
}

/** Words made for a terminal, with their `commands` and --flags set as code. */
export function prose(text: string): Markup {
  const pieces = text.split(/(`[^`]+`|(?<![\w-])--[a-z][\w.-]*\w)/);
  return html`${pieces.map((piece, index) => (index % 2 === 0 ? piece : code(piece)))}`;
}
