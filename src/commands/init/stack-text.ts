// What `init` writes for sources that it can build: a build for each, and a last one that ships them all.
import { copyLines } from './build-systems.js';
import type { Inspected } from './inspect-url.js';
import { patchesText, sourceText } from './source-text.js';

/** Without a sandbox there is no prefix to install in, so each build fills a folder of its release. */
const ROOT = '$release/root';

const indented = (lines: readonly string[], depth: number): string =>
  lines.map((line) => `${' '.repeat(depth)}${line}\n`).join('');

const scriptLines = (lines: readonly string[]): string[] => [
  '<script><![CDATA[',
  ...lines.map((line) => `  ${line}`),
  ']]></script>',
];

const buildText = (name: string, lines: readonly string[]): string =>
  `    <build>\n${indented([`<name>${name}</name>`, ...lines], 6)}    </build>\n`;

function partText({ name, system }: Inspected, root: string): string {
  const lines = system?.linesOf(name, root) ?? [
    '# No known build system was found, so the files are shipped as they are.',
    ...copyLines(`${root}$prefix/share/${name}`),
  ];
  return buildText(name, [
    `<dependency><source>${name}</source></dependency>`,
    ...scriptLines(['set -o pipefail', `cd \${${name}}`, ...lines]),
  ]);
}

/** What a program is for is not known, so none is started. */
const SMOKE = [
  '# Something was installed, and each program finds its libraries. Add a real use of yours.',
  'test -n "$(find $prefix -mindepth 2 -type f -print -quit)"',
  "find $prefix -type f '(' -perm -u+x -o -name '*.so*' ')' -exec ldd {} + >loaded.txt 2>&1 || true",
  "if grep 'not found' loaded.txt; then exit 1; fi",
];

function lastText(name: string, sources: readonly Inspected[], root: string): string {
  const [top, archive] = [`${root}$prefix`, `$release/${sources[0]!.name}-$version.tar.gz`];
  const gather = sources.map((each) => `cp -a $releaseOf(${each.name})/root/. ${root}`);
  const test = ['<name>smoke</name>', `<install>${archive}</install>`, ...scriptLines(SMOKE)];
  return buildText(name, [
    '<dependency>',
    ...sources.map((each) => `  <build>${each.name}</build>`),
    '</dependency>',
    ...scriptLines([
      ...(root ? [`rm -rf ${root}; mkdir ${root}`, ...gather] : []),
      `$writeVersions(${top}/REVISIONS.txt)`,
      `$writeLicenses(${top}/NOTICES.txt)`,
    ]),
    `<archive><from>${top}</from><to>${archive}</to></archive>`,
    ...(root ? [] : ['<test>', ...test.map((line) => `  ${line}`), '</test>']),
  ]);
}

/** The first source names the product. `last` is the name of the build that ships it. */
export function stackText(sources: readonly Inspected[], last: string, hasSandbox: boolean): string {
  const { name, version = '1.0' } = sources[0]!;
  const root = hasSandbox ? '' : ROOT;
  const prefetchOf = ({ system }: Inspected): string[] =>
    hasSandbox && system?.hasLibraries ? [`<prefetch><type>${system.name}</type></prefetch>`] : [];
  const head = hasSandbox
    ? `  <!-- Scripts see only what their build declares, at the same paths in every checkout. -->
  <sandbox/>
  <!-- Each build installs here, as $prefix, and finds here what the builds that it needs have installed. -->
  <installPrefix>/opt/${name}</installPrefix>

`
    : '';
  const order = hasSandbox
    ? "    <!-- No build needs another yet. If one uses another's library, add <build>NAME</build> to its <dependency>. -->\n"
    : '';
  return `<builder>
${head}  <!-- Scripts and URLs read these as $name. -D name=value overrides one. -->
  <environment>
    <version>${version}</version>
${hasSandbox ? '' : `    <prefix export="false">/opt/${name}</prefix>\n`}  </environment>

  <!-- For the records, give each source its <license> and <cpe>. \`buildcreator check\` can list what an audit would miss. -->
  <sources>
${sources.map((source, index) => sourceText(source, prefetchOf(source), index === 0)).join('')}  </sources>

${patchesText(name)}
  <builds>
${sources.length > 1 ? order : ''}${[...sources.map((source) => partText(source, root)), lastText(last, sources, root)].join('\n')}  </builds>
</builder>
`;
}
