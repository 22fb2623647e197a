// Only the framing of OpenPGP (RFC 4880, RFC 9580). gpgv does all the cryptography.
import { createHash } from 'node:crypto';

export interface Packet {
  readonly tag: number;
  readonly body: Buffer;
  /** With its header. */
  readonly whole: Buffer;
}

export const TAG = { signature: 2, secretKey: 5, key: 6, secretSubkey: 7, marker: 10, subkey: 14 } as const;
const KEY_REVOCATION = 0x20;
const SUBKEY_REVOCATION = 0x28;

/** The size of a packet's header and that of its body. None for a streamed packet, which no key or signature is. */
function sizesAt(bytes: Buffer, at: number): [number, number] | undefined {
  const [first = 0, second = 0] = bytes.subarray(at);
  const number = (start: number, size: number): [number, number] | undefined =>
    at + start + size <= bytes.length ? [start + size, bytes.readUIntBE(at + start, size)] : undefined;
  if (first < 0x80) return undefined;
  if (first < 0xc0) return (first & 3) === 3 ? undefined : number(1, 1 << (first & 3));
  if (second < 192) return number(1, 1);
  const long = second < 224 ? number(1, 2) : undefined;
  return long ? [3, long[1] - (192 << 8) + 192] : second === 255 ? number(2, 4) : undefined;
}

function split(bytes: Buffer): Packet[] | undefined {
  const packets: Packet[] = [];
  for (let at = 0; at < bytes.length;) {
    const [head, size] = sizesAt(bytes, at) ?? [0, Infinity];
    if (at + head + size > bytes.length) return undefined;
    const whole = bytes.subarray(at, at + head + size);
    const tag = whole[0]! & 0x40 ? whole[0]! & 0x3f : (whole[0]! >> 2) & 0xf;
    if (tag !== TAG.marker) packets.push({ tag, body: whole.subarray(head), whole });
    at += whole.length;
  }
  return packets;
}

/** The content of each block. Text may stand around them, as it does in a project's KEYS file. */
function dearmoured(text: string): Buffer[] {
  return [...text.matchAll(/-----BEGIN PGP ([A-Z ]+)-----(?=\s)([^]*?)-----END PGP \1-----/g)].map(([, , inside]) => {
    const lines = inside!.split(/[\r\n]+/).map((line) => line.trim());
    return Buffer.from(lines.filter((line) => !/:|^=.{4}$/.test(line)).join(''), 'base64');
  });
}

/** Of a binary or an armoured file. None if it is neither, or is damaged. */
export function packetsOf(bytes: Buffer, text: string): Packet[] | undefined {
  const blocks = dearmoured(text);
  const parts = (blocks.length > 0 ? blocks : [bytes]).map(split);
  return parts.every((part) => part !== undefined) && parts.flat().length > 0 ? parts.flat() : undefined;
}

function fingerprintOf({ body }: Packet): string {
  const [version = 0] = body;
  const head = Buffer.alloc(version > 4 ? 5 : 3);
  head[0] = version > 4 ? 0x95 + version : 0x99;
  head.writeUIntBE(body.length % 256 ** (head.length - 1), 1, head.length - 1);
  return createHash(version > 4 ? 'sha256' : 'sha1')
    .update(head)
    .update(body)
    .digest('hex')
    .toUpperCase();
}

/** The packets without the other subkeys, and without the signatures that follow those. */
export function withOnlySubkey(packets: readonly Packet[], fingerprint: string): Packet[] {
  let isKept = true;
  return packets.filter((packet) => {
    if (packet.tag !== TAG.signature) isKept = packet.tag !== TAG.subkey || fingerprintOf(packet) === fingerprint;
    return isKept;
  });
}

/**
 * The keys and subkeys that these packets revoke. gpgv alone would miss some: it reads only the first copy of a key,
 * passes over a revocation certificate that stands by itself, and calls a key that is also expired just that.
 */
export function revokedIn(packets: readonly Packet[]): Set<string> {
  const typeOf = ({ tag, body }: Packet): number | undefined =>
    tag === TAG.signature ? body[body[0] === 3 ? 2 : 1] : undefined;
  const certificates = packets.filter((packet) => typeOf(packet) === KEY_REVOCATION);
  const revoked = new Set<string>();
  let current = '';
  for (const packet of packets) {
    if (packet.tag === TAG.key || packet.tag === TAG.subkey) current = fingerprintOf(packet);
    const id = (): Buffer => Buffer.from(current.length > 40 ? current.slice(0, 16) : current.slice(-16), 'hex');
    const isRevoked = packet.tag === TAG.key && certificates.some(({ body }) => body.includes(id()));
    if (isRevoked || typeOf(packet) === SUBKEY_REVOCATION) revoked.add(current);
  }
  return revoked;
}

/**
 * Cuts a clear-signed file into the text that its signature covers, and that signature. The text is then checked as a
 * detached signature's file is, so nothing else in the file can pass for signed.
 */
export function clearSigned(bytes: Buffer): { text: Buffer; signature: Buffer } | undefined {
  const lines = bytes
    .toString('latin1')
    .replace(/^\xef\xbb\xbf/, '')
    .split('\n')
    .map((line) => line.replace(/(?<![ \t\r])[ \t\r]+$/, ''));
  const BEGIN = '-----BEGIN PGP SIGNED MESSAGE-----';
  const begin = lines.indexOf(BEGIN);
  const start = lines.indexOf('', begin) + 1;
  const end = lines.indexOf('-----BEGIN PGP SIGNATURE-----', start);
  if (begin < 0 || begin !== lines.lastIndexOf(BEGIN) || start === 0 || end < 0) return undefined;
  const text = lines.slice(start, end).map((line) => line.replace(/^-( |$)/, ''));
  return {
    text: Buffer.from(text.join('\r\n'), 'latin1'),
    signature: Buffer.from(lines.slice(end).join('\n'), 'latin1'),
  };
}
