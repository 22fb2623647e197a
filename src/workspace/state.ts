import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { is, type GenericSchema } from 'valibot';
import type { Definition, Location } from '../config/model.js';
import type { Asked } from '../sources/identity.js';
import type { Proof } from '../sources/signatures/proof.js';
import type { Pin } from '../sources/source-type.js';
import { isFolder, writeWhole } from '../system/files.js';
import type { Seal } from '../system/hash.js';
import { parseOrNothing, readIfThere } from '../system/stored.js';
import { namesIn } from '../system/tree.js';

// A folder is reused only if its state file says that it is complete. That file is emptied before the folder changes
// and written afterwards, so a run that is killed between the two leaves a folder that the next run makes again.

/** What a source or patch set was when it was retrieved. */
export interface Origin {
  readonly definition: Definition;
  readonly pin: Pin;
  /** Of the pristine copy: names, modes and content, without `.git` and `.svn`. */
  readonly digest: string;
  /** The same with only the executable bit of each mode, so that no umask changes it. */
  readonly treeDigest: string;
  readonly history?: string;
  /** What an image was made for. */
  readonly platform?: string;
  readonly signedBy?: readonly string[];
}

export interface Retrieved extends Origin, Seal, Asked {
  /** The digests of the config that it was checked against. */
  readonly checked?: Location['digests'];
  readonly proof?: Proof;
  readonly floats: boolean;
  /** For a local source, the fingerprint of the user's files when they were copied. */
  readonly copiedFrom?: string;
  /** For a patch set, the sha256 of each file. */
  readonly files?: Readonly<Record<string, string>>;
}

export interface LicenseFile {
  readonly name: string;
  readonly sha256: string;
}

export interface AppliedPatch {
  readonly name: string;
  readonly sha256: string;
  /** The ids of the flaws that it fixes. */
  readonly fixes?: readonly string[];
}

export interface AppliedSet {
  readonly name: string;
  readonly origin: Origin;
  readonly prefix?: number;
  readonly path?: string;
  /** Those that were applied, in order. */
  readonly files: readonly AppliedPatch[];
  /** The tree's licence texts after this set. */
  readonly licenseFiles?: readonly LicenseFile[];
}

export interface StoredTree {
  /** New whenever we change the tree. */
  readonly id: string;
  readonly origin: Origin;
  /** A digest of the settings that shaped it, and of the names of its patch sets. */
  readonly shape: string;
  readonly applied: readonly AppliedSet[];
  /** Its licence texts before any patch. */
  readonly licenseFiles?: readonly LicenseFile[];
}

/** A tree in previous/. */
export interface KeptTree {
  readonly holds: 'edits' | 'no edits' | 'unknown';
}

/** A build's inputs, as inputs/v1.ts writes and reads them. */
export type StoredInputs = Readonly<Record<string, string>>;

/** A script that succeeded, with the id of each tree that it ran on. */
export interface StoredBuild {
  readonly inputs: StoredInputs;
  readonly trees?: Readonly<Record<string, string>>;
  /** What the script got for a variable where that was not the value among the inputs. */
  readonly otherValues?: Readonly<Record<string, readonly string[]>>;
}

export interface StoredArtefact {
  readonly name: string;
  readonly size: number;
  readonly sha256: string;
}

/** Digests of what a sandboxed dependent gets of a release. It never sees the records. */
export interface Handover {
  readonly files: string;
  /** Its part of the prefix, and those of the builds under it. */
  readonly prefix: string;
  /** What its own sources add to a stamp, and to licence notices. */
  readonly stamp: string;
  readonly notices: string;
  /** The needed releases that its records describe. */
  readonly needs: string;
}

/** The release folder of a build. */
export interface Released {
  /** The sha256 of each record that we wrote there, which tells it from a script's file of the same name. */
  readonly records?: Readonly<Record<string, string>>;
  /** The group that it was last made with from fresh trees, and that group's inputs. */
  readonly group?: { readonly builds: readonly string[]; readonly inputs: StoredInputs };
  /** None until the release has succeeded, nor once a script has been started there again. */
  readonly done?: StoredBuild & {
    /** The folder is what `group` gave, and `--incremental` may keep it. */
    readonly isFresh: boolean;
    readonly seal: Seal;
    /** Only in a config that has a sandbox. */
    readonly handover?: Handover;
    /** The workspace, if a file of the release holds its path. */
    readonly madeIn?: string;
    readonly artefacts: readonly StoredArtefact[];
  };
}

/** A folder of state files, one for each name, so that a write costs the same however many there are. */
export class StateStore<T> {
  /** A run asks for each state many times. The file is always read, and parsed again only if it has changed. */
  private readonly parsed = new Map<string, { text?: string; state?: T }>();

  constructor(
    private readonly folder: string,
    private readonly partialIn: string,
    private readonly schema: GenericSchema,
  ) {}

  fileOf(name: string): string {
    return join(this.folder, `${name}.json`);
  }

  /** A damaged file counts as none, and its work is done again. */
  get(name: string): T | undefined {
    const text = readIfThere(this.fileOf(name));
    if (this.parsed.get(name)?.text !== text) {
      const data = parseOrNothing(text);
      this.parsed.set(name, { text, state: is(this.schema, data) ? (data as T) : undefined });
    }
    return this.parsed.get(name)?.state;
  }

  set(name: string, state: T): void {
    writeWhole(this.fileOf(name), JSON.stringify(state), this.partialIn);
  }

  /** Leaves an empty file, which still says that the folder of this name is ours. */
  void(name: string): void {
    writeWhole(this.fileOf(name), '', this.partialIn);
  }

  remove(name: string): void {
    rmSync(this.fileOf(name), { force: true });
  }

  names(): string[] {
    return isFolder(this.folder)
      ? namesIn(this.folder).flatMap((file) => /^([^.].*)\.json$/.exec(file)?.[1] ?? [])
      : [];
  }
}
