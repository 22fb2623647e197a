import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import type { Job } from '../../events/job.js';
import type { Manifest, ManifestFile } from '../../records/manifest.js';
import { readRpm, signatureIn, withSignature } from '../../records/rpm-signature.js';
import { signatureOfBytes, type Signature } from '../../records/signature.js';
import { onDisk } from '../../system/tree.js';

type Accepts = (signature: Buffer, header: Buffer) => Promise<boolean>;

/** Accepts a signature by a key that has signed the release too. What gpg says of that key is reported once, for the release. */
export const bySignerOf =
  (job: Job, signers: readonly Signature[]): Accepts =>
  async (signature, header) => {
    if (signers.length === 0) return false;
    const { status, fingerprint } = await signatureOfBytes(job, signature, header);
    return status !== 'bad' && signers.some((each) => each.status === status && each.fingerprint === fingerprint);
  };

/** The manifest has an rpm as it was built. One that `publish --sign` has signed since is given here as it was before. */
export async function withoutRpmSignatures(
  folder: string,
  files: readonly ManifestFile[],
  manifest: Manifest | undefined,
  accepts: Accepts,
): Promise<ManifestFile[]> {
  const recorded = new Map(manifest?.files.map(({ path, sha256 }) => [path, sha256]));
  const result: ManifestFile[] = [];
  for (const file of files) {
    const maySign = file.kind !== 'link' && file.path.endsWith('.rpm') && recorded.get(file.path) !== file.sha256;
    result.push({ ...file, ...(maySign && (await unsigned(join(folder, file.path), accepts))) });
  }
  return result;
}

async function unsigned(file: string, accepts: Accepts): Promise<{ size: number; sha256: string } | undefined> {
  const rpm = readRpm(file);
  const signature = rpm && signatureIn(rpm.start);
  if (!signature) return undefined;
  const start = withSignature(rpm.start, undefined);
  // Otherwise it has more than the signature that the manifest does not cover.
  if (!withSignature(start, signature).equals(rpm.start)) return undefined;
  if (!(await accepts(signature, rpm.header))) return undefined;
  const hash = createHash('sha256').update(start);
  let size = start.length;
  for await (const chunk of createReadStream(onDisk(file), { start: rpm.start.length }) as AsyncIterable<Buffer>) {
    hash.update(chunk);
    size += chunk.length;
  }
  return { size, sha256: hash.digest('hex') };
}
