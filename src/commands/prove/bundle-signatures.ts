import type { Location } from '../../config/model.js';
import { keyFilesOf } from '../../sources/signatures/keys.js';
import { bytesOf } from '../../sources/signatures/proof.js';
import type { Retrieved } from '../../workspace/state.js';

/** The record of a signed copy as a bundle holds it: with all that is needed to check it, and not yet checked. */
export function withKeys({ signing, bundled }: Location, record: Retrieved): Retrieved {
  if (!signing || !record.proof) return record;
  const keys = (bundled && record.proof.keys) || keyFilesOf(signing);
  return { ...record, proof: { ...record.proof, trust: undefined, keys } };
}

/** The same as plain files, for whoever checks the bundle with other tools. */
export function signatureFiles({ kind, name }: Location, { proof }: Retrieved): Map<string, Buffer> {
  const files = new Map<string, Buffer>();
  const folder = `signatures/${kind === 'source' ? 'src' : 'patch'}/${name}`;
  for (const [inner, some] of [
    ['', [proof?.checksums ?? [], proof?.signature ?? []].flat()],
    ['keys/', proof?.keys ?? []],
  ] as const)
    for (const file of some) {
      const path = `${folder}/${inner}${file.name}`;
      files.set(files.has(path) ? `${path}.${files.size}` : path, bytesOf(file));
    }
  return files;
}
