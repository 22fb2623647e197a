// Version 1 of the workspace and the cache stores inputs as a map from a phrase to a text. The phrases are part of
// every cache key, so a released one must never change. A new kind of input is a new row.
import { digestOf } from '../system/hash.js';
import type { StoredInputs } from '../workspace/state.js';

/** The input's name follows its phrase. Where one phrase starts another, the longer comes first. */
const PHRASES = {
  source: 'source ',
  sourceSettings: 'the settings of source ',
  licenseFiles: 'the list of licence files of ',
  identifiers: 'the CPE or package URL of ',
  fixes: 'the list of fixed flaws of ',
  patchOrder: 'the order of the patch sets of ',
  patchSet: 'patch set ',
  patchSetSettings: 'the settings of patch set ',
  patchFile: 'patch ',
  variable: 'variable ',
  env: 'environment variable ',
  file: 'file ',
  release: 'the release of ',
  prefix: 'the prefix of ',
  stampLines: 'the stamp of ',
  licenseTexts: 'the licence text of ',
  stack: 'the stack under ',
  sandbox: 'the sandbox of ',
  image: 'image ',
  tools: "the host's set of tools",
  mount: 'mount ',
  buildSettings: 'the settings of build ',
  buildScript: 'the build script of ',
  releaseScript: 'the release script of ',
  archives: 'the list of archives of ',
  notices: 'the list of licences of ',
  packed: 'the packed path ',
  group: 'the list of builds that share its trees',
  order: 'the order of its scripts',
  platform: 'the platform',
  umask: 'the umask',
  version: 'the version of buildcreator',
  /** Stored by a later release. */
  unknown: '',
} as const;

export type InputKind = keyof typeof PHRASES;

/** One thing that decides what a build makes. */
export interface Input {
  readonly kind: InputKind;
  /** Empty where a group has only one of this kind. */
  readonly name: string;
  /** Absent while only a fetch or another build can tell it. */
  readonly value?: string;
}

const UNKNOWN = '?';

export const subjectOf = ({ kind, name }: Input): string => PHRASES[kind] + name;

export function storedInputs(inputs: readonly Input[]): StoredInputs {
  return Object.fromEntries(inputs.map((input) => [subjectOf(input), input.value ?? UNKNOWN]));
}

export function readInputs(stored: StoredInputs): Input[] {
  const phrases = Object.entries(PHRASES) as [InputKind, string][];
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
