// Words from outside, made to stay words in a chat: no mention, no link and no formatting.

const UNSEEN_SPACE = '\u200b';

/** Chats find mentions, addresses and bare domains by their spelling, and have no escape for them. */
const unlinked = (text: string): string =>
  text.replace(/@|[#~](?=\S)|:(?=\/\/)|\](?=\()|\.(?=\p{L}{2})|(?<=\d\.\d+)\.(?=\d)/gu, `$&${UNSEEN_SPACE}`);

export function forSlack(text: string): string {
  return unlinked(text).replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
}

export function forDiscord(text: string): string {
  return unlinked(text)
    .replace(/[\\*_~`|[\]<>]/g, '\\$&')
    .replaceAll('<', `<${UNSEEN_SPACE}`);
}
