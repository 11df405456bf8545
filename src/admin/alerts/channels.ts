// Where alerts go: the operator's webhook and ntfy topic, and each guest's own address.
import { hostOfUrl } from '../../common/hosts.js';
import type { ProxySettings } from '../../common/socks.js';
import type { Db } from '../../store/db/database.js';
import { readAlertAddresses } from '../../store/tower/nodes.js';
import { loadWebhookSecret } from '../secrets.js';
import { callOut, type Answer, type Receiver } from './call-out.js';
import { ntfyPayload } from './ntfy.js';
import { guestSecret, webhookPayload } from './webhook.js';

export interface ChannelSettings {
  webhookUrl: string | undefined;
  /** Undefined means the one in the data directory. */
  webhookSecret: string | undefined;
  ntfyUrl: string | undefined;
  proxy?: ProxySettings;
}

export const KINDS = ['webhook', 'ntfy'] as const;
export type Kind = (typeof KINDS)[number];

export interface Channel extends Receiver {
  /** The operator's have their kind as id, and a guest's has its node's. */
  id: string;
  kind: Kind;
}

export type Post = (channel: Channel, body: string, signal: AbortSignal) => Promise<Answer>;

export const isGuest = (channelId: string): boolean => !KINDS.some((kind) => kind === channelId);

export function operatorChannels({ webhookUrl, ntfyUrl, proxy }: ChannelSettings): Channel[] {
  const urls = { webhook: webhookUrl, ntfy: ntfyUrl };
  return KINDS.flatMap((kind) =>
    urls[kind] === undefined ? [] : { id: kind, kind, url: urls[kind], proxy },
  );
}

/** The end of the URL may say it, and is not sent. Otherwise a host such as ntfy.sh or ntfy.example.org does. */
export function kindOf(url: string): Kind {
  const mark = URL.parse(url)?.hash.toLowerCase();
  return (
    KINDS.find((kind) => mark === `#${kind}`) ?? (/^ntfy(\.|$)/.test(hostOfUrl(url)) ? 'ntfy' : 'webhook')
  );
}

export async function readGuestChannels(db: Db, proxy: ProxySettings | undefined): Promise<Channel[]> {
  return (await readAlertAddresses(db)).map(({ nodeId, url }) => ({
    id: nodeId,
    kind: kindOf(url),
    url,
    proxy,
  }));
}

/** Gives the secret that signs a channel's alerts. The file is read once, since its disk may be what fails. */
export function secretKeeper(
  given: string | undefined,
  networkDir: string,
): (channelId: string) => Promise<string> {
  let secret = given;
  return async (channelId) => {
    secret ??= await loadWebhookSecret(networkDir);
    return isGuest(channelId) ? guestSecret(secret, channelId) : secret;
  };
}

export function poster(readSecret: (channelId: string) => Promise<string>): Post {
  return async (channel, body, signal) =>
    callOut(
      channel,
      signal,
      channel.kind === 'ntfy' ? ntfyPayload(body) : webhookPayload(body, await readSecret(channel.id)),
    );
}
