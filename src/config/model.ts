import type { Rules } from '../compat/rules.js';
import type { Position, Problem } from '../events/error.js';
import type { ScriptScope } from '../script/scope.js';
import type { Substituted } from '../script/substitute.js';
import type { Environment } from '../system/process.js';
import type { Packaging } from './package/read.js';
import type { RunsOn } from './runs-on.js';
import type { PatchSetSettings, SharedSettings, SourceSettings } from './settings.js';

export const SOURCE_TYPES = ['svn', 'git', 'file', 'http', 'ftp', 'oci'] as const;
export type SourceTypeName = (typeof SOURCE_TYPES)[number];

/** A value as it was written, trimmed. */
export interface Value {
  readonly text: string;
  readonly at: Position;
}

/** A `<file>` or `<env>` of a `<dependency>`, with its `secret` attribute. */
export interface Declared extends Value {
  readonly isSecret?: boolean;
}

export interface Address {
  /** For use: it may hold credentials. A local path is absolute. */
  readonly url: string;
  /** For every output and record. */
  readonly shown: string;
  /** For a git repository at a path: that path before it was made absolute. For an image: its name as given. */
  readonly written?: string;
}

/** What decides the content of a source or patch set. It is safe to store. */
export interface Definition {
  readonly type: SourceTypeName;
  readonly url: string;
  readonly revision?: string;
  readonly sha256?: string;
  readonly sha512?: string;
}

/** Sent with each request to the origin of the `<url>`. */
export interface Header {
  readonly name: string;
  readonly value: string;
  readonly isSecret: boolean;
  /** The values of the variables that were filled into it. */
  readonly filledIn?: readonly string[];
}

/** Who must have signed a source or patch set, and where the signature is. A git tag or commit holds its own. */
export interface Signing {
  readonly at: Position;
  /** Of the list of checksums if there is one, and else of the file. */
  readonly signature?: Address;
  readonly checksums?: Address;
  /** Files of public keys. */
  readonly signers: readonly (Address & { readonly at: Position })[];
}

/** Something to retrieve. */
export interface Location extends SharedSettings {
  readonly kind: 'source' | 'patch';
  readonly name: string;
  readonly at: Position;
  /** The line of its `<url>`. */
  readonly urlAt: Position;
  readonly definition: Definition;
  /** The `<url>`, then each `<mirror>`. */
  readonly addresses: readonly [Address, ...Address[]];
  /** What a single file is checked against besides `<sha256>`, in lower case. Only sha512 counts as a pin. */
  readonly digests?: { readonly sha512?: string; readonly sha1?: string; readonly md5?: string };
  /** It came in a source bundle: the pristine copy is all there is. */
  readonly bundled?: boolean;
  readonly rules: Rules;
}

export interface Source extends Location, SourceSettings {
  readonly kind: 'source';
  /** In config order. */
  readonly patchSets: readonly PatchSet[];
}

/** That a patch of a set fixes a flaw, or is a part of its fix. */
export interface Claim {
  readonly id: string;
  readonly file: string;
  readonly at: Position;
}

export interface PatchSet extends Location, PatchSetSettings {
  readonly kind: 'patch';
  readonly source: string;
}

export interface Archive {
  /** Their variables are filled in when the release runs. */
  readonly from: Value;
  readonly to: Value;
  readonly isRelocatable?: boolean;
  /** It is the `<debugSymbols>`, which comes last and is made from the others. */
  readonly isSymbols?: true;
  /** It is a `<to>` of a `<package>`, and `from` is the prefix. */
  readonly packaging?: Packaging;
}

export type ScriptName = 'build' | 'release';

export interface Sandbox {
  readonly at?: Position;
  /** The source that holds the root file system. Without one, the host's tools are used. */
  readonly image?: Source;
  /** Absolute paths. A mount has the same one inside and outside. `inHome` gives the parts of it that are in the script's home too. */
  readonly mounts: readonly (Value & {
    readonly inHome?: readonly { readonly text: string; readonly path: string }[];
  })[];
  readonly caches: readonly Value[];
  readonly network: boolean;
  /** The config's `<installPrefix>`, or the folder of its tool. */
  readonly prefix?: Value;
  /** The names of the tools whose `bin` is on its PATH, in order. */
  readonly tools: readonly string[];
  /** `--no-sandbox`: the build has the same folders and variables, but nothing confines it. */
  readonly isBypassed: boolean;
  /** What it gets of the caller's environment. */
  readonly declared: Environment;
  /** The config's variables that it is not given. */
  readonly withheld: readonly string[];
}

export interface Test {
  readonly name: string;
  readonly at: Position;
  /** The files to install, in order. Without any, it runs on the trees. */
  readonly installs: readonly Value[];
  /** The system that it runs on, as a build whose one script is the test's. It is in no config's list of builds. */
  readonly system: Build;
}

export interface Build {
  /** With its variant, as in `app+debug`. */
  readonly name: string;
  /** The name in the config. */
  readonly family: string;
  readonly variant?: string;
  /** The name of the tool that it is, or is made for. */
  readonly tool?: string;
  readonly at: Position;
  /** Where the paths of its declared files start, if that is not the current folder. */
  readonly folder?: string;
  /** Those declared, in order, then those that it uses without declaring them. */
  readonly sources: readonly Source[];
  /** The builds whose releases it needs. */
  readonly needs: readonly Build[];
  /** Its variables, and the other names that its scripts can use. */
  readonly scope: ScriptScope;
  /** Globs of other files that its scripts read. */
  readonly files: readonly Declared[];
  /** Names of environment variables that its scripts read: those declared, then those that its values take. */
  readonly env: readonly string[];
  /** For each variable that takes from the caller's environment without an `<env>`, what it takes. */
  readonly taken: ReadonlyMap<string, readonly string[]>;
  /** For its records alone: the value of a `version` that it is not given, where that needs no shell. */
  readonly version?: string;
  readonly isolated: boolean;
  readonly sandbox?: Sandbox;
  /** Globs of the libraries that its programs may take from the host. */
  readonly hostLibraries: readonly string[];
  /** Globs, from the prefix, of the files of needed builds that it means to change. */
  readonly replaces: readonly string[];
  readonly runsOn: RunsOn;
  readonly platform: Readonly<Record<string, string>>;
  /** The seconds that each of its scripts may run. */
  readonly timeout?: number;
  readonly scripts: { readonly build?: Substituted; readonly release?: Substituted };
  readonly archives: readonly Archive[];
  /** It, or a build above it, has `<debugSymbols>`. */
  readonly keepsSources?: true;
  readonly tests: readonly Test[];
  readonly rules: Rules;
}

/** A file that the config imports, at any depth, and of which it needs something. */
export interface RecipeFiles {
  readonly file: string;
  readonly importedBy: readonly string[];
  /** The build files that each of its `<include>`s brought in. */
  readonly includes: Config['includes'];
}

export interface Config {
  /** Absolute, like every path here. */
  readonly file: string;
  /** The build files that each `<include>` brought in. */
  readonly includes: readonly (readonly string[])[];
  /** Each after those that it imports. Only what edits or carries the config's files has a use for them. */
  readonly recipes: readonly (RecipeFiles & { readonly variables: ScriptScope['variables'] })[];
  readonly cwd: string;
  /** The workspace. */
  readonly root: string;
  readonly rootAt?: Position;
  readonly defines: Readonly<Record<string, string>>;
  readonly scope: ScriptScope;
  /** The variables of the caller's environment that a URL, path or other value reads. */
  readonly envRead: Readonly<Record<string, string>>;
  readonly sources: readonly Source[];
  readonly patchSets: readonly PatchSet[];
  readonly builds: readonly Build[];
  readonly variants: readonly string[];
  /** Who makes the releases. */
  readonly supplier?: string;
  /** A variable, an `<env>` or a `<file>` has an attribute. */
  readonly hasMarks: boolean;
  /** The elements of `<builder>` and of each `<build>`, as `build/script`. */
  readonly elements: readonly string[];
  /** `--sandbox` is true, and `--no-sandbox` false. */
  readonly sandboxFlag?: boolean;
  /** Values that no output may show. The list grows as a run works out its variables. */
  readonly secrets: string[];
  readonly warnings: readonly Problem[];
  /** What each run tells its user. */
  readonly notes: readonly string[];
  /** Today's, but for an old source bundle. Each source, patch set and build has them too. */
  readonly rules: Rules;
}

/** The XML files that a config was read from. */
export const filesOfConfig = (config: Config): string[] =>
  [config, ...config.recipes].flatMap(({ file, includes }) => [file, ...includes.flat()]);

/** Whether bubblewrap runs the build's scripts. */
export const isConfined = ({ sandbox }: Build): boolean => sandbox !== undefined && !sandbox.isBypassed;

export const packagingsOf = ({ archives }: Build): Packaging[] => archives.flatMap(({ packaging }) => packaging ?? []);

/** The sources that its container images stand on. */
export const basesOf = (build: Build): Source[] => [...new Set(packagingsOf(build).flatMap(({ base }) => base ?? []))];

/** The sources that the config names as images or bases, whether or not `--no-sandbox` goes without them. */
export const imagesIn = ({ builds }: Pick<Config, 'builds'>): Set<Source> =>
  new Set(
    builds
      .flatMap((build) => [build, ...build.tests.map(({ system }) => system)])
      .flatMap((build) => [build.sandbox?.image ?? [], basesOf(build)].flat()),
  );
