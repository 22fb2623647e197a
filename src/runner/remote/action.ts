import { randomBytes } from 'node:crypto';
import { posix } from 'node:path';
import { messageBlob, type Blob } from './blobs.js';
import type { Capabilities, Digest } from './messages.js';

export interface ActionSpec {
  readonly arguments: readonly string[];
  /** By path. */
  readonly inputs: ReadonlyMap<string, Blob>;
  readonly outputFiles: readonly string[];
  readonly outputFolders?: readonly string[];
  readonly platform?: Readonly<Record<string, string>>;
  readonly doNotCache?: boolean;
  /** How many seconds it may run. */
  readonly timeout?: number;
}

export interface Action {
  readonly digest: Digest;
  /** All that the server needs to have for it. */
  readonly blobs: readonly Blob[];
}

interface Node {
  readonly name: string;
  readonly digest: Digest;
}

/** The API sorts names by their bytes, which is not how JavaScript compares strings. */
export function sortedByName<T extends { name: string }>(items: readonly T[]): T[] {
  return items.toSorted((a, b) => Buffer.compare(Buffer.from(a.name), Buffer.from(b.name)));
}

/** The Merkle tree of some files: a message for each folder, the top one last. */
function foldersOf(inputs: ReadonlyMap<string, Blob>): Blob[] {
  const folders = new Map<string, { files: Node[]; folders: string[] }>([['.', { files: [], folders: [] }]]);
  const folderAt = (path: string): { files: Node[]; folders: string[] } => {
    if (!folders.has(path)) {
      folders.set(path, { files: [], folders: [] });
      folderAt(posix.dirname(path)).folders.push(path);
    }
    return folders.get(path)!;
  };
  for (const [path, { digest }] of inputs)
    folderAt(posix.dirname(path)).files.push({ name: posix.basename(path), digest });
  const blobs: Blob[] = [];
  const digestOf = (path: string): Digest => {
    const folder = folders.get(path)!;
    const directories = folder.folders.map((inner) => ({ name: posix.basename(inner), digest: digestOf(inner) }));
    blobs.push(messageBlob('Directory', { files: sortedByName(folder.files), directories: sortedByName(directories) }));
    return blobs.at(-1)!.digest;
  };
  digestOf('.');
  return blobs;
}

/** Version 2.1 of the API replaced the two lists of outputs with one, and 2.2 moved the platform to the action. */
export function actionOf(spec: ActionSpec, { highest }: Pick<Capabilities, 'highest'>): Action {
  const minor = (highest?.major ?? 2) > 2 ? Infinity : (highest?.minor ?? 0);
  const { outputFiles, outputFolders = [] } = spec;
  const outputs =
    minor >= 1
      ? { outputPaths: [...outputFiles, ...outputFolders].sort() }
      : { outputFiles, outputDirectories: outputFolders };
  const properties = sortedByName(Object.entries(spec.platform ?? {}).map(([name, value]) => ({ name, value })));
  const platform = properties.length > 0 ? { properties } : undefined;
  const command = messageBlob('Command', { arguments: spec.arguments, ...outputs, platform });
  const folders = foldersOf(spec.inputs);
  const action = messageBlob('Action', {
    command: command.digest,
    inputRoot: folders.at(-1)!.digest,
    timeout: spec.timeout && { seconds: Math.ceil(spec.timeout) },
    doNotCache: spec.doNotCache,
    // NativeLink caches the result despite `doNotCache`. A random salt stores it under a digest that no run asks for.
    salt: spec.doNotCache ? randomBytes(16) : undefined,
    platform: minor >= 2 ? platform : undefined,
  });
  return { digest: action.digest, blobs: [...spec.inputs.values(), ...folders, command, action] };
}
