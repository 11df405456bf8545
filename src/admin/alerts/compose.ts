// The form of an alert: JSON that a program, Slack and Discord can each read, and that ntfy's form is made from.
import { randomUUID } from 'node:crypto';
import { printable } from '../../common/text.js';
import type { BreachAlertType } from '../../store/breaches/alerts.js';
import { forDiscord, forSlack } from './chat-text.js';

export type AlertType =
  | BreachAlertType
  | 'not_watching'
  | 'watching_again'
  | 'sessions_stuck'
  | 'problem_began'
  | 'problem_ended'
  | 'test';

export type Priority = 'low' | 'default' | 'high' | 'urgent';

export interface Words {
  title: string;
  message: string;
  /** What to do, in whole sentences. */
  action: string;
  priority: Priority;
}

/** What is read back from a stored body. Earlier releases wrote no `Words`. */
export type AlertBody = Partial<Words> & {
  id?: string;
  network?: string;
  text?: string;
  data?: { key?: string };
};

export const parseBody = (body: string): AlertBody => JSON.parse(body) as AlertBody;

// ntfy makes a file of 4,096 bytes or more, and Discord refuses more than 2,000 characters.
const LONGEST_MESSAGE = 900;
const LONGEST_CONTENT = 2000;

/** In UTF-16 units, and never through a character. */
function shorten(text: string, longest: number): string {
  return text.length <= longest ? text : `${text.slice(0, longest - 1).replace(/[\ud800-\udbff]$/, '')}…`;
}

/** A phone would show the backticks around our commands as they are typed. */
const plain = (text: string): string => printable(text).replace(/`([^`]*)`/g, '"$1"');

export function composeAlert(
  network: string,
  type: AlertType,
  words: Words,
  data: object,
): { type: AlertType; body: string } {
  const [message, action] = [shorten(plain(words.message), LONGEST_MESSAGE), plain(words.action)];
  const line = `Bartizan (${network}): ${message.replace(/\.$/, '')}. ${action}`;
  const body = JSON.stringify({
    id: randomUUID(),
    type,
    created_at: new Date().toISOString(),
    network,
    title: plain(words.title),
    message,
    action,
    priority: words.priority,
    data,
    // Slack, Mattermost and their like show `text`, and Discord shows `content`.
    text: forSlack(line),
    mrkdwn: false,
    content: shorten(forDiscord(line), LONGEST_CONTENT),
    allowed_mentions: { parse: [] },
  });
  return { type, body };
}
