import { readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import type { Signing } from '../../config/model.js';
import { BuildError, type Position } from '../../events/error.js';
import { isFile } from '../../system/files.js';
import type { Keyring } from './gpgv.js';
import { minisignKeysIn } from './minisign.js';
import { packetsOf, TAG, type Packet } from './openpgp.js';
import { bytesOf, carried, type Carried } from './proof.js';
import { LARGEST_KEY_FILE } from './trust.js';

export interface Keys {
  readonly openpgp: Keyring;
  readonly minisign: readonly Buffer[];
}

/** A text file as an editor may have saved it. Its base64 is ASCII in any encoding but UTF-16. */
export function textOf(bytes: Buffer): string {
  return bytes
    .toString('latin1')
    .replace(/^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)+/, '')
    .replaceAll('\0', '');
}

export function keyFilesOf({ signers }: Signing): Carried[] {
  return signers.map(({ url, shown, at }) => {
    if (isFile(url) && statSync(url).size > LARGEST_KEY_FILE)
      throw new BuildError(
        'signature-key',
        `the <signer> ${shown} is larger than the 64 MiB that a key file may have`,
        {
          at,
          hint: "name upstream's public key; `gpg --export --armor FINGERPRINT` writes one",
        },
      );
    if (isFile(url)) return carried(basename(url), readFileSync(url));
    throw new BuildError('signature-key', `the <signer> ${shown} is not a file`, {
      at,
      hint: 'a relative path starts at the current folder, or else beside the config',
    });
  });
}

/** `files` are those of the signers, in order. */
export function readKeys(files: readonly Carried[], { signers }: Signing): Keys {
  const read = files.map((file, index) => keysIn(file, signers[index]?.at));
  const fromFirstKey = (packets: readonly Packet[]): Packet[] => {
    const first = packets.findIndex(({ tag }) => tag === TAG.key);
    return first < 0 ? [] : packets.slice(first);
  };
  return {
    openpgp: {
      packets: read.flatMap(({ packets }) => fromFirstKey(packets)),
      all: read.flatMap(({ packets }) => packets),
    },
    minisign: read.flatMap(({ minisign }) => minisign),
  };
}

function keysIn(file: Carried, at: Position | undefined): { packets: Packet[]; minisign: Buffer[] } {
  const refuse = (why: string, hint: string): never => {
    throw new BuildError('signature-key', `the <signer> ${file.name} ${why}`, { at, hint });
  };
  const bytes = bytesOf(file);
  const text = textOf(bytes);
  const packets = packetsOf(bytes, text);
  // It would go into every source bundle.
  if (
    /-----BEGIN [A-Z ]*PRIVATE KEY|^untrusted comment: .*secret key/m.test(text) ||
    packets?.some(({ tag }) => tag === TAG.secretKey || tag === TAG.secretSubkey)
  )
    refuse('holds a secret key', 'take it out of the project, and name the public key');
  const minisign = packets ? [] : minisignKeysIn(text);
  const isCutShort = text.split('-----BEGIN PGP').length !== text.split('-----END PGP').length;
  const isKeys = packets?.some(({ tag, body }) => tag === TAG.key || (tag === TAG.signature && body[1] === 0x20));
  if (isCutShort || (!isKeys && minisign.length === 0))
    refuse(
      'is not a whole OpenPGP or minisign public key',
      '`gpg --export --armor FINGERPRINT` writes one; a keybox (.kbx) or an ssh key cannot be used',
    );
  return { packets: packets ?? [], minisign };
}
