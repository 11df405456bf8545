// A teos user who sends exactly what is asked, apart from the product's own client. Free of vitest.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { keyPair, randomSecretKey } from '../../wire/curve.js';
import { recoverSigner, signMessage } from '../../wire/signed-message.js';
import { appointmentBytes, appointmentReceiptBytes } from '../../wire/teos.js';

export const newKey = () => keyPair(randomSecretKey());

/** The headers by which the stock clients are known. */
export const STOCK_HEADERS = { rust: { accept: '*/*' }, python: { 'user-agent': 'python-requests/2.32.3' } };

/** An object is sent as JSON, and a string as it is. */
export async function post(port, route, body, headers = {}, method = 'POST') {
  const sending = request({
    host: '127.0.0.1',
    port,
    path: `/${route}`,
    method,
    agent: false,
    headers: { 'content-type': 'application/json', connection: 'keep-alive', ...headers },
  });
  sending.end(typeof body === 'string' ? body : JSON.stringify(body));
  const [response] = await once(sending, 'response');
  const answer = await text(response);
  return { status: response.statusCode, body: answer && JSON.parse(answer) };
}

export function teosUser(port, dialect = 'rust', { key = newKey(), headers = {} } = {}) {
  const id = key.publicKey.toString('hex');
  const sign = (message) => signMessage(Buffer.from(message), key.secretKey);
  const user = {
    key,
    id,
    register: () => post(port, 'register', { [dialect === 'rust' ? 'user_id' : 'public_key']: id }, headers),
    /** The body of an /add_appointment. */
    signed({ locator = randomBytes(16), size = 100, blob = randomBytes(size), delay = 42 } = {}) {
      return {
        appointment: {
          locator: locator.toString('hex'),
          encrypted_blob: blob.toString('hex'),
          to_self_delay: delay,
        },
        signature: sign(appointmentBytes({ locator, encryptedBlob: blob, toSelfDelay: delay })),
      };
    },
    /** `signer` is the key to which the receipt recovers in this user's dialect. */
    async add(appointment = {}) {
      const sent = user.signed(appointment);
      const reply = await post(port, 'add_appointment', sent, headers);
      if (reply.status !== 200) return reply;
      const receipt = { userSignature: sent.signature, startBlock: reply.body.start_block };
      return {
        ...reply,
        signer: recoverSigner(appointmentReceiptBytes(dialect, receipt), reply.body.signature),
      };
    },
    get(locator) {
      const hex = locator.toString('hex');
      return post(
        port,
        'get_appointment',
        { locator: hex, signature: sign(`get appointment ${hex}`) },
        headers,
      );
    },
    info: () => post(port, 'get_subscription_info', { signature: sign('get subscription info') }, headers),
  };
  return user;
}

/** A reply's HTTP status and error code. */
export const codeOf = ({ status, body }) => [status, body.error_code];
