// The container of a backup: a preamble, then frames that are each checksummed and perhaps encrypted.
// docs/backup.md describes it. Files of every released format must stay readable.
import { createCipheriv, createDecipheriv, createHash, randomBytes, scrypt } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import { OperatorError } from '../common/errors.js';

export const FRAME = { manifest: 1, rows: 2, tableEnd: 3, end: 4 } as const;
export const MAX_FRAME_SIZE = 2 ** 20;

export interface Frame {
  kind: number;
  data: Buffer;
}

const MAGIC = Buffer.from('bartizan backup\n');
const FORMAT = 1;
const [PLAIN, ENCRYPTED] = [0, 1];
const SALT_SIZE = 32;
const PREAMBLE_SIZE = MAGIC.length + 3 + SALT_SIZE;
const FRAME_HEADER_SIZE = 5;
const TAG_SIZE = 16;
const CHECKSUM_SIZE = 32;
const CIPHER = 'chacha20-poly1305';
const SCRYPT = { N: 2 ** 17, r: 8, p: 1, maxmem: 2 ** 28 };

export const damagedBackup = (detail: string): OperatorError =>
  new OperatorError(`the backup is damaged: ${detail}`);

function stretch(passphrase: string, preamble: Buffer): Promise<Buffer> {
  return new Promise((resolve, reject) =>
    scrypt(passphrase.normalize('NFC'), preamble, 32, SCRYPT, (error, key) =>
      error ? reject(error) : resolve(key),
    ),
  );
}

function nonceOf(frameNumber: number): Buffer {
  const nonce = Buffer.alloc(12);
  nonce.writeUIntBE(frameNumber, 6, 6);
  return nonce;
}

function chain(previous: Buffer, header: Buffer, body: Buffer): Buffer {
  return createHash('sha256').update(previous).update(header).update(body).digest();
}

export type WriteFrame = (kind: number, data: Buffer) => Promise<void>;

export async function frameWriter(file: FileHandle, passphrase: string | undefined): Promise<WriteFrame> {
  const fields = Buffer.from([0, FORMAT, passphrase === undefined ? PLAIN : ENCRYPTED]);
  const preamble = Buffer.concat([MAGIC, fields, randomBytes(SALT_SIZE)]);
  const key = passphrase === undefined ? undefined : await stretch(passphrase, preamble);
  await file.writeFile(preamble);
  let previous: Buffer = preamble;
  let frameNumber = 0;
  return async (kind, data) => {
    if (data.length > MAX_FRAME_SIZE) throw new Error(`a frame of ${data.length} bytes is too large`);
    const header = Buffer.alloc(FRAME_HEADER_SIZE, kind);
    header.writeUInt32BE(data.length + (key ? TAG_SIZE : 0), 1);
    let body = data;
    if (key) {
      const cipher = createCipheriv(CIPHER, key, nonceOf(frameNumber++), { authTagLength: TAG_SIZE });
      cipher.setAAD(header, { plaintextLength: data.length });
      body = Buffer.concat([cipher.update(data), cipher.final(), cipher.getAuthTag()]);
    }
    previous = chain(previous, header, body);
    await file.writeFile(Buffer.concat([header, body, previous]));
  };
}

function decrypt(key: Buffer, frameNumber: number, header: Buffer, body: Buffer): Buffer {
  try {
    const ciphertext = body.subarray(0, -TAG_SIZE);
    const decipher = createDecipheriv(CIPHER, key, nonceOf(frameNumber), { authTagLength: TAG_SIZE });
    decipher.setAAD(header, { plaintextLength: ciphertext.length }).setAuthTag(body.subarray(-TAG_SIZE));
    return Buffer.concat([decipher.update(ciphertext), decipher.final()]);
  } catch {
    // The checksum has passed, so this is no accident of storage.
    throw frameNumber === 0
      ? new OperatorError('the passphrase is wrong')
      : damagedBackup('it has been altered');
  }
}

export interface FrameReader {
  isEncrypted: boolean;
  /** From the start, each time. It ends after the last frame, which must be the end of the file. */
  frames(onBytes: (count: number) => void): AsyncGenerator<Frame, void>;
}

export async function frameReader(
  file: FileHandle,
  askPassphrase: () => Promise<string>,
): Promise<FrameReader> {
  async function readUpTo(position: number, length: number): Promise<Buffer> {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
    return buffer.subarray(0, bytesRead);
  }
  async function read(position: number, length: number): Promise<Buffer> {
    const bytes = await readUpTo(position, length);
    if (bytes.length === 0) throw new OperatorError(`the backup is cut short: it ends at byte ${position}`);
    return bytes.length === length
      ? bytes
      : Buffer.concat([bytes, await read(position + bytes.length, length - bytes.length)]);
  }

  const start = await readUpTo(0, MAGIC.length);
  if (!start.equals(MAGIC.subarray(0, start.length)))
    throw new OperatorError('this file is not a Bartizan backup');
  const preamble = await read(0, PREAMBLE_SIZE);
  const [format, encryption] = [preamble.readUInt16BE(MAGIC.length), preamble.readUInt8(MAGIC.length + 2)];
  if (format !== FORMAT || encryption > ENCRYPTED) {
    throw new OperatorError(
      `the backup is damaged, or from a newer Bartizan (format ${format}): upgrade to read it`,
    );
  }
  const key = encryption === ENCRYPTED ? await stretch(await askPassphrase(), preamble) : undefined;

  return {
    isEncrypted: encryption === ENCRYPTED,
    async *frames(onBytes) {
      let [position, previous] = [PREAMBLE_SIZE, preamble];
      onBytes(PREAMBLE_SIZE);
      for (let frameNumber = 0, kind = 0; kind !== FRAME.end; frameNumber++) {
        const header = await read(position, FRAME_HEADER_SIZE);
        const size = header.readUInt32BE(1);
        if (size > MAX_FRAME_SIZE + TAG_SIZE)
          throw damagedBackup(`the frame at byte ${position} is too long`);
        const rest = await read(position + FRAME_HEADER_SIZE, size + CHECKSUM_SIZE);
        const body = rest.subarray(0, size);
        previous = chain(previous, header, body);
        if (!previous.equals(rest.subarray(size))) {
          throw damagedBackup(`the frame at byte ${position} fails its checksum`);
        }
        kind = header.readUInt8();
        position += FRAME_HEADER_SIZE + rest.length;
        if (kind === FRAME.end && (await readUpTo(position, 1)).length > 0)
          throw damagedBackup('bytes follow its end');
        onBytes(FRAME_HEADER_SIZE + rest.length);
        yield { kind, data: key ? decrypt(key, frameNumber, header, body) : body };
      }
    },
  };
}
