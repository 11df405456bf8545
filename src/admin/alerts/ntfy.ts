// An alert as a message to an ntfy topic.
import type { Payload } from './call-out.js';
import { parseBody, type Priority } from './compose.js';

const LEVELS: Record<Priority, { Priority: string; Tags?: string }> = {
  low: { Priority: '2' },
  default: { Priority: '3' },
  high: { Priority: '4', Tags: 'warning' },
  urgent: { Priority: '5', Tags: 'rotating_light' },
};

/** By RFC 2047, unless it is ASCII that ntfy would not take for that encoding. */
function headerText(text: string): string {
  const isPlain = /^[ -~]*$/.test(text) && !text.includes('=?');
  return isPlain ? text : `=?UTF-8?B?${Buffer.from(text).toString('base64')}?=`;
}

export function ntfyPayload(body: string): Payload {
  const { network, title, message, action, priority = 'default' } = parseBody(body);
  return {
    body: `${message}\n\n${action}`,
    headers: {
      'Content-Type': 'text/plain; charset=utf-8',
      Title: headerText(`Bartizan${network === 'mainnet' ? '' : ` (${network})`}: ${title}`),
      ...LEVELS[priority],
    },
  };
}
