import { createHash, createPublicKey, verify } from 'node:crypto';
import { createReadStream, readFileSync } from 'node:fs';
import type { Verdict } from './verdict.js';

// Both a key and a signature start with two letters for the algorithm, and eight bytes that name the key.
const BODY = 10;
const idOf = (bytes: Buffer): string => Buffer.from(bytes.subarray(2, BODY)).reverse().toString('hex').toUpperCase();

/** The public keys of a file, with or without their comment lines. */
export function minisignKeysIn(text: string): Buffer[] {
  return (text.match(/(?<=^\s*)RW[A-Za-z\d+/]{54}(?=\s*$)/gm) ?? []).map((key) => Buffer.from(key, 'base64'));
}

export const isMinisign = (bytes: Buffer): boolean => bytes.toString('latin1', 0, 18) === 'untrusted comment:';

export async function checkMinisign(file: string, signature: Buffer, keys: readonly Buffer[]): Promise<Verdict> {
  const [, first = '', comment = '', second = ''] =
    /^.*\r?\n(\S+)\r?\ntrusted comment: ([^\r\n]*)\r?\n(\S+)\s*$/.exec(signature.toString('latin1')) ?? [];
  const [head, global] = [Buffer.from(first, 'base64'), Buffer.from(second, 'base64')];
  const algorithm = head.toString('latin1', 0, 2);
  if (head.length !== BODY + 64 || global.length !== 64 || !['Ed', 'ED'].includes(algorithm))
    return { status: 'uncheckable', key: 'an unknown key', detail: 'it is not the four lines that minisign writes' };
  const bytes = keys.find((each) => idOf(each) === idOf(head));
  if (!bytes) return { status: 'unknown-key', key: `the minisign key ${idOf(head)}` };
  const x = bytes.subarray(BODY).toString('base64url');
  const key = createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x }, format: 'jwk' });
  const own = head.subarray(BODY);
  const isGood =
    verify(null, algorithm === 'ED' ? await blake2b(file) : readFileSync(file), key, own) &&
    verify(null, Buffer.concat([own, Buffer.from(comment, 'latin1')]), key, global);
  // Anyone can give a key any id, so the key itself stands for a fingerprint.
  return { status: isGood ? 'good' : 'bad', key: `minisign:${bytes.toString('base64')}` };
}

async function blake2b(file: string): Promise<Buffer> {
  const hash = createHash('blake2b512');
  for await (const chunk of createReadStream(file, { highWaterMark: 1 << 20 })) hash.update(chunk as Buffer);
  return hash.digest();
}
