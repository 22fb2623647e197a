import { BuildError } from '../events/error.js';
import type { Address, Signing, SourceTypeName, Value } from './model.js';
import type { Findings, Section } from './section.js';

/** `addressOf` reads a path or URL. One that comes out empty is an error, so that no variable can turn the check off. */
export function readSigning(
  section: Section<'source' | 'patch'>,
  type: SourceTypeName | undefined,
  addressOf: (text: string) => Address,
  findings: Findings,
): Signing | undefined {
  const [signature, checksums] = [section.optional('signature'), section.optional('checksums')];
  const signers = section.values('signer');
  const proof = signature ?? checksums;
  const first = proof ?? signers[0];
  if (!first || !type) return undefined;
  const element = signature ? '<signature>' : checksums ? '<checksums>' : '<signer>';
  if (!['git', 'file', 'http', 'ftp'].includes(type))
    return findings.error('bad-value', `${element} is not supported for the type ${type}`, first.at, 'remove it');
  if (type === 'git' && proof)
    return findings.error(
      'bad-value',
      `${element} is for a file: a git tag or commit holds its own signature`,
      proof.at,
      'keep only <signer>',
    );
  if (signers.length === 0)
    return findings.error(
      'missing-element',
      `${element} needs a <signer>`,
      first.at,
      "save upstream's public key in the project, and add <signer>keys/NAME.asc</signer>",
    );
  if (type !== 'git' && !proof)
    return findings.error(
      'missing-element',
      '<signer> has nothing to check',
      first.at,
      'add <signature>, or <checksums> for a list that holds its own signature',
    );
  const read = (value: Value | undefined): Address | undefined =>
    value && findings.attempt(value.at, () => addressOf(value.text));
  const keyFile = ({ text }: Value): Address => {
    const address = addressOf(text);
    if (address.url.startsWith('/')) return address;
    throw new BuildError('bad-value', '<signer> is a file of the project, not a URL', {
      hint: 'download the key once, check its fingerprint, and commit it',
    });
  };
  return {
    at: first.at,
    signature: read(signature),
    checksums: read(checksums),
    signers: signers.flatMap((value) => {
      const address = findings.attempt(value.at, () => keyFile(value));
      return address ? { ...address, at: value.at } : [];
    }),
  };
}
