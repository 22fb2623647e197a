import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import type { Job } from '../../events/job.js';
import type { Manifest, ManifestFile } from '../../records/manifest.js';
import { readRpm, signatureIn, withSignature } from '../../records/rpm-signature.js';
import { signatureOfBytes, type Signature } from '../../records/signature.js';
import { onDisk } from '../../system/tree.js';

/**
 * The manifest has an rpm as it was built. One that `publish --sign` has signed since, with a key that has signed the
 * release too, is given here as it is without that signature.
 */
export async function withoutRpmSignatures(
  job: Job,
  folder: string,
  files: readonly ManifestFile[],
  manifest: Manifest | undefined,
  signers: readonly Signature[],
): Promise<ManifestFile[]> {
  const recorded = new Map(manifest?.files.map(({ path, sha256 }) => [path, sha256]));
  const result: ManifestFile[] = [];
  for (const file of files) {
    const maySign = file.kind !== 'link' && file.path.endsWith('.rpm') && recorded.get(file.path) !== file.sha256;
    result.push({ ...file, ...(maySign && (await unsigned(job, join(folder, file.path), signers))) });
  }
  return result;
}

async function unsigned(
  job: Job,
  file: string,
  signers: readonly Signature[],
): Promise<{ size: number; sha256: string } | undefined> {
  const rpm = signers.length > 0 ? readRpm(file) : undefined;
  const signature = rpm && signatureIn(rpm.start);
  if (!signature) return undefined;
  const start = withSignature(rpm.start, undefined);
  // Otherwise it has more than the signature that the manifest does not cover.
  if (!withSignature(start, signature).equals(rpm.start)) return undefined;
  const { status, fingerprint } = await signatureOfBytes(job, signature, rpm.header);
  if (!signers.some((each) => each.status === status && status !== 'bad' && each.fingerprint === fingerprint))
    return undefined;
  const hash = createHash('sha256').update(start);
  let size = start.length;
  for await (const chunk of createReadStream(onDisk(file), { start: rpm.start.length }) as AsyncIterable<Buffer>) {
    hash.update(chunk);
    size += chunk.length;
  }
  return { size, sha256: hash.digest('hex') };
}
