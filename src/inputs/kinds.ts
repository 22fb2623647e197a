// The workspace stores inputs as a map from a phrase to a text, so a released phrase must keep its meaning. A new kind
// of input is a new row.
import type { Stage } from '../config/settings.js';
import { digestOf } from '../system/hash.js';
import type { StoredInputs } from '../workspace/state.js';

/**
 * Each kind's phrase, which the input's name follows, and the first stage that a change has redone. Where one phrase
 * starts another, the longer comes first.
 */
const KINDS = {
  source: ['source ', 'tree'],
  patchOrder: ['the order of the patch sets of ', 'tree'],
  patchSet: ['patch set ', 'tree'],
  patchFile: ['patch ', 'tree'],
  /** Its row in config/settings.ts gives its stage. */
  setting: ['the <', 'tree'],
  origin: ['the origin of ', 'records'],
  mavenFiles: ['the list of Maven files of ', 'scripts'],
  variable: ['variable ', 'scripts'],
  env: ['environment variable ', 'scripts'],
  file: ['file ', 'scripts'],
  release: ['the release of ', 'scripts'],
  prefix: ['the prefix of ', 'scripts'],
  stampLines: ['the stamp of ', 'scripts'],
  licenseTexts: ['the licence text of ', 'scripts'],
  stack: ['the stack under ', 'scripts'],
  ownStamp: ['an address in the stamp of ', 'scripts'],
  notices: ['the list of licences of ', 'scripts'],
  sandbox: ['the sandbox of ', 'scripts'],
  image: ['image ', 'scripts'],
  tools: ["the host's set of tools", 'scripts'],
  pathTools: ['the set of tools on the PATH', 'scripts'],
  fileOrder: ['the order in time of the declared files of ', 'scripts'],
  mount: ['mount ', 'scripts'],
  cache: ['the cache folder ', 'scripts'],
  buildSettings: ['the settings of build ', 'scripts'],
  buildScript: ['the build script of ', 'scripts'],
  releaseScript: ['the release script of ', 'scripts'],
  treeArchives: ['the list of archives of the trees of ', 'scripts'],
  keepsSources: ['the need for the debug sources of ', 'scripts'],
  keptSources: ['the set of debug sources of ', 'outputs'],
  packed: ['the packed path ', 'scripts'],
  archives: ['the list of archives of ', 'outputs'],
  packages: ['the list of packages of ', 'outputs'],
  packagedFile: ['the packaged file ', 'outputs'],
  base: ['the base image ', 'outputs'],
  packedRelease: ['the packed release of ', 'outputs'],
  hostLibraries: ['the list of host libraries of ', 'outputs'],
  replaces: ['the list of replaced files of ', 'outputs'],
  architecture: ['the architecture of ', 'outputs'],
  glibc: ['the oldest glibc of ', 'outputs'],
  test: ['the test ', 'tests'],
  manifest: ['the manifest of ', 'records'],
  supplier: ['the supplier', 'records'],
  releaseVersion: ['the version of the release of ', 'records'],
  group: ['the list of builds that share its trees', 'scripts'],
  order: ['the order of its scripts', 'scripts'],
  platform: ['the platform', 'scripts'],
  umask: ['the umask', 'scripts'],
  version: ['the version of buildcreator', 'scripts'],
  /** Stored by another release. */
  unknown: ['', 'scripts'],
} as const satisfies Record<string, readonly [string, Stage]>;

export type InputKind = keyof typeof KINDS;

/** One thing that decides what a build makes. */
export interface Input {
  readonly kind: InputKind;
  /** Empty where a group has only one of this kind. */
  readonly name: string;
  /** Absent while only a fetch or another build can tell it. */
  readonly value?: string;
  /** If it is not that of its kind. It is not stored. */
  readonly affects?: Stage;
  /** For a secret: whether a value that was stored without a salt stands for the same. */
  readonly matchesUnsalted?: (stored: string) => boolean;
}

const UNKNOWN = '?';

export const subjectOf = ({ kind, name }: Input): string => KINDS[kind][0] + name;

/** The three things that a build makes, each from the one before. */
export type Result = 'files' | 'outputs' | 'records';

/**
 * What a retrieval brings is an input of its own, so the way that it was asked for only shows in the records. A test
 * runs when the records lack its result.
 */
const RESULTS: Readonly<Record<Stage, Result>> = {
  retrieve: 'records',
  tree: 'files',
  scripts: 'files',
  outputs: 'outputs',
  tests: 'records',
  records: 'records',
};

/** The inputs whose change has this result made anew, and no earlier one. */
export function inputsOf(result: Result, inputs: readonly Input[]): Input[] {
  return inputs.filter(({ kind, affects = KINDS[kind][1] }) => RESULTS[affects] === result);
}

export function storedInputs(inputs: readonly Input[]): StoredInputs {
  return Object.fromEntries(inputs.map((input) => [subjectOf(input), input.value ?? UNKNOWN]));
}

export function readInputs(stored: StoredInputs): Input[] {
  const phrases = Object.entries(KINDS).map(([kind, [phrase]]) => [kind as InputKind, phrase] as const);
  return Object.entries(stored).map(([subject, value]) => {
    const [kind, phrase] = phrases.find(([, each]) => subject.startsWith(each))!;
    return { kind, name: subject.slice(phrase.length), value: value === UNKNOWN ? undefined : value };
  });
}

/** A value that `why` may quote. `whole` is all that it stands for, if the quoted text is not. */
export function quotable(shown: string, whole?: unknown): string {
  return JSON.stringify(shown) + (whole === undefined ? '' : ` #${digestOf(whole).slice(0, 32)}`);
}

/** The quoted text of such a value. */
export function shownIn({ value }: Input): string | undefined {
  return value?.startsWith('"') ? value.replace(/ #[\da-f]{32}$/, '') : undefined;
}
