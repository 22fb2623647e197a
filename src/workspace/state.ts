import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { is, type GenericSchema } from 'valibot';
import type { Definition, Location } from '../config/model.js';
import type { Problem } from '../events/error.js';
import type { Asked } from '../sources/identity.js';
import type { Library } from '../sources/prefetch/ecosystem.js';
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
  /** A digest of the settings that it was applied with. */
  readonly shape?: string;
  /** For the stamp. */
  readonly prefix?: number;
  readonly path?: string;
  /** Those that were applied, in order. */
  readonly files: readonly AppliedPatch[];
  /** The tree's licence texts after this set. */
  readonly licenseFiles?: readonly LicenseFile[];
}

/** What the records and the stamp say of a tree. */
export interface TreeFacts {
  readonly origin: Origin;
  readonly applied: readonly AppliedSet[];
  /** Its licence texts before any patch. */
  readonly licenseFiles?: readonly LicenseFile[];
  /** Digests of the settings by which its licence texts, and each set's fixes, were read. None if they changed meanwhile. */
  readonly readBy?: readonly string[];
  /** Those of its `<prefetch>`es. They are added once a build has run on it. */
  readonly libraries?: readonly Library[];
}

export interface StoredTree extends TreeFacts {
  /** New whenever we change the tree. */
  readonly id: string;
  /** A digest of the settings that shaped it, and of the names of its patch sets. */
  readonly shape: string;
}

/** A tree in previous/. */
export interface KeptTree {
  readonly holds: 'edits' | 'no edits' | 'unknown';
}

/** A build's inputs, as inputs/kinds.ts writes and reads them. */
export type StoredInputs = Readonly<Record<string, string>>;

/** A script that succeeded, with the id of each tree that it ran on. */
export interface StoredBuild {
  /** The release of buildcreator that stored it. */
  readonly version?: string;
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
export interface VisibleDigests {
  readonly keptSources?: string;
  readonly files: string;
  readonly withoutOutputs?: string;
  /** Its part of the prefix, and those of the builds under it. */
  readonly prefix: string;
  /** What its own sources add to a stamp, and to licence notices. */
  readonly stamp: string;
  readonly notices: string;
  /** The needed releases that its records describe. */
  readonly needs: string;
}

/** The first result: the release folder as the scripts left it, with its part of the prefix. The cache keeps this too. */
export interface BuiltFiles {
  readonly digest: string;
  /** False if an output takes the place of a file that a script made, so that these files cannot be had back. */
  readonly isReusable: boolean;
  /** `full` made the trees in the same run. */
  readonly hasFreshTrees: boolean;
  /** Each of the build's sources, as its tree was. */
  readonly sources: readonly TreeFacts[];
  readonly prefix?: { readonly path: string; readonly deleted?: readonly string[] };
  /** The files that hold the path of the workspace. */
  readonly workspacePathIn: readonly string[];
  /** A digest of the sources that were kept for debug symbols. */
  readonly keptSources?: string;
  /** The remote executor that ran the scripts. */
  readonly executor?: string;
}

export interface StoredFiles extends BuiltFiles, StoredBuild {
  /** The workspace, if one of them holds its path. */
  readonly madeIn?: string;
  /** For a build that was not finished at once and packs a tree, the fingerprint of all that its scripts left. */
  readonly leftTrees?: string;
  /** The inputs say all that went into them. */
  readonly isExplained: boolean;
  /** They are what the inputs of their group give, so `--incremental` may keep them. */
  readonly isFresh: boolean;
}

export interface StoredOutput {
  /** From the release folder. */
  readonly path: string;
  /** A digest of all that it is made from, but for a tree. */
  readonly key: string;
  /** `tree`: it was packed from what only the scripts have. `link`: the same, but only a link in the release tells so. */
  readonly packs?: 'tree' | 'link';
  readonly holdsWorkspacePath?: boolean;
  /** After a failed audit, when no seal of the folder vouches for it. */
  readonly sha256?: string;
}

/** What the audit found, and a digest of all that it looked at. */
export interface Audit {
  readonly key: string;
  readonly hostLibraries: readonly string[];
  readonly glibc?: string;
  /** They are given again wherever these files are restored. */
  readonly warnings?: readonly Omit<Problem, 'at'>[];
}

/** The second result. */
export interface StoredOutputs {
  readonly archives: readonly StoredOutput[];
  /** The folders that were made to hold them, each before those in it. */
  readonly folders: readonly string[];
  readonly audit?: Audit;
  /** Of the release folder with them, while it waits for its tests and has no seal. */
  readonly digest?: string;
  /** None until all are there. */
  readonly inputs?: StoredInputs;
}

/** A test that has not failed. `untested`: its programs are for another processor, and nothing here can run them. */
export interface TestResult {
  readonly key: string;
  readonly result: 'passed' | 'untested';
  readonly emulator?: string;
  readonly owners?: 'untested';
}

/** The release folder of a build. */
export interface Released {
  /** The sha256 of each record that we wrote there, which tells it from a script's file of the same name. */
  readonly records?: Readonly<Record<string, string>>;
  /** The group that it was last made with from fresh trees, and the inputs of that group's files. */
  readonly group?: { readonly builds: readonly string[]; readonly inputs: StoredInputs };
  /** None until the scripts have succeeded, nor once one has been started there again. */
  readonly files?: StoredFiles;
  readonly outputs?: StoredOutputs;
  readonly tests?: Readonly<Record<string, TestResult>>;
  /** None until the records are written. It has the inputs of all three results. */
  readonly done?: StoredBuild & {
    /** As for its files. */
    readonly isFresh: boolean;
    /** How many tests its records give as skipped. */
    readonly skippedTests?: number;
    readonly seal: Seal;
    /** Only in a config that has a sandbox. */
    readonly handover?: VisibleDigests;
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
