// What a config says of the systems that its release is to run on.
import { didYouMean } from '../events/wording.js';
import type { Value } from './model.js';
import type { Findings, Section } from './section.js';

export interface Architecture {
  /** Debian's name for it. */
  readonly name: string;
  /** Its other names, as `uname -m` and compilers give them. */
  readonly aliases: RegExp;
  /** The word size, byte order and processor in the header of its ELF files. */
  readonly machine: string;
  /** Debian's folder for its libraries. */
  readonly triplet: string;
}

export const ARCHITECTURES: readonly Architecture[] = [
  { name: 'amd64', aliases: /^(x86[_-]64|x64)$/, machine: '64 LE 62', triplet: 'x86_64-linux-gnu' },
  { name: 'arm64', aliases: /^aarch64$/, machine: '64 LE 183', triplet: 'aarch64-linux-gnu' },
  { name: 'i386', aliases: /^i[4-6]86$/, machine: '32 LE 3', triplet: 'i386-linux-gnu' },
  { name: 'armhf', aliases: /^arm(v[67]\w*)?$/, machine: '32 LE 40', triplet: 'arm-linux-gnueabihf' },
  { name: 'ppc64el', aliases: /^(ppc|powerpc)64le$/, machine: '64 LE 21', triplet: 'powerpc64le-linux-gnu' },
  { name: 's390x', aliases: /^s390x$/, machine: '64 BE 22', triplet: 's390x-linux-gnu' },
  { name: 'riscv64', aliases: /^riscv64gc$/, machine: '64 LE 243', triplet: 'riscv64-linux-gnu' },
  { name: 'loong64', aliases: /^loongarch64$/, machine: '64 LE 258', triplet: 'loongarch64-linux-gnu' },
  { name: 'mips64el', aliases: /^mips64le$/, machine: '64 LE 8', triplet: 'mips64el-linux-gnuabi64' },
];

export const architectureNamed = (word: string): Architecture | undefined =>
  ARCHITECTURES.find(({ name, aliases }) => name === word || aliases.test(word));

export interface RunsOn {
  /** Its text is the `name` of an architecture, however that was written. */
  readonly architecture?: Value;
  readonly glibc?: Value;
}

/** What is not set has no key, so that a variant's can be spread over the config's, and a build's over both. */
export function readRunsOn(section: Section<'builder' | 'variant' | 'build'>, findings: Findings): RunsOn {
  const [architecture, glibc] = [section.optional('architecture'), section.optional('glibc')];
  const known = architecture && architectureNamed(architecture.text);
  const names = ARCHITECTURES.map(({ name }) => name);
  if (architecture && !known)
    findings.error(
      'bad-value',
      `${architecture.text} is no known <architecture>`,
      architecture.at,
      didYouMean(architecture.text, names) ?? `write one of ${names.join(', ')}`,
    );
  if (glibc && !/^2\.\d{1,3}(\.\d{1,3})?$/.test(glibc.text))
    findings.error(
      'bad-value',
      `<glibc> is a version of glibc, not ${glibc.text}`,
      glibc.at,
      'for example <glibc>2.28</glibc>',
    );
  return { ...(known && { architecture: { text: known.name, at: architecture.at } }), ...(glibc && { glibc }) };
}
