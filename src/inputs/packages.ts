// What a build's packages are made from, beside its files.
import { basesOf, packagingsOf, type Build, type Config } from '../config/model.js';
import { allNeedsOf } from '../config/needs.js';
import { BuildError } from '../events/error.js';
import { declaredFiles, type DeclaredFile } from '../isolation/declared.js';
import { digestOf, hashEntry } from '../system/hash.js';
import { isExecutable, linkTarget } from '../system/tree.js';
import type { RunFacts } from './facts.js';
import { imageDigest } from './image.js';
import type { Input } from './kinds.js';
import { sourceInputs } from './source.js';

/** The files of the project that go into a package. No script sees them, so an edit to one only packs again. */
export async function packagedFiles(config: Config, build: Build): Promise<DeclaredFile[]> {
  const named = new Map(packagingsOf(build).flatMap(({ projectFiles }) => [...projectFiles]));
  if (named.size === 0) return [];
  const files = [...named].map(([{ at }, text]) => ({ text, at }));
  const entries = await declaredFiles(config, { ...build, files });
  const secret = entries.find(({ isSecret }) => isSecret);
  if (!secret) return entries;
  throw new BuildError('secret-in-archive', `${secret.path} is secret, and a package would hold it`, {
    at: (files.find(({ text }) => secret.path.startsWith(text)) ?? files[0]!).at,
    hint: `leave it out, or publish it with <dependency><file secret="false">${secret.path}</file></dependency>`,
  });
}

/** A digest of settings, whatever lines they stand on. */
export const digestOfSettings = (settings: unknown): string =>
  digestOf(JSON.stringify(settings, (key, value: unknown) => (key === 'at' ? undefined : value)));

/** A package may leave a library to the package of a needed build. */
export const packagesUnder = (build: Build): unknown[] =>
  [...allNeedsOf(build)]
    .flatMap(packagingsOf)
    .map(({ format, foreseen: { name, include, exclude, depends, commands, places } }) => [
      format,
      name,
      include,
      exclude,
      depends,
      commands,
      places,
    ]);

export async function packageInputs(
  config: Config,
  build: Build,
  files: readonly DeclaredFile[],
  facts: RunFacts,
): Promise<Input[]> {
  const own = packagingsOf(build);
  if (own.length === 0) return [];
  const settings = own.map(({ written, foreseen }) => [written, foreseen]);
  const inputs: Input[] = [
    { kind: 'packages', name: build.name, value: digestOfSettings([settings, packagesUnder(build)]) },
  ];
  for (const entry of files) {
    const { kind, path } = entry;
    const content =
      kind === 'file' ? [isExecutable(entry), await hashEntry(entry)] : kind === 'link' && linkTarget(entry);
    inputs.push({ kind: 'packagedFile', name: path, value: digestOf([kind, content]) });
  }
  for (const base of basesOf(build))
    inputs.push(
      { kind: 'base', name: base.name, value: imageDigest(base, facts) },
      // The records describe it as they do any source.
      ...(build.sources.includes(base)
        ? []
        : sourceInputs(config, base, facts).filter(({ kind }) => kind !== 'source')),
    );
  return inputs;
}
